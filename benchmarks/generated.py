"""Made-up models of any size, in which every state reads a term that depends on all the others."""

import random


def write_model(folder, formulas, states, policies=20_000):
    chance = random.Random(1)
    each = formulas // states - 2
    lines = [f"shared = ({' + '.join(f's{state}' for state in range(states))}) / {states}"]
    for state in range(states):
        names = [f"s{state}", f"s{(state + 1) % states}", "shared"]
        for number in range(each):
            a, b, weight = names[-1], chance.choice(names), round(chance.uniform(0.1, 0.9), 3)
            forms = [
                f"{weight} * {a} + {1 - weight:.3f} * {b}",
                f"max({a}, {weight} * {b})",
                f"{a} * (1 + growth)",
                f"min({a}, size)",
            ]
            names.append(f"f{state}_{number}")
            lines.append(f"{names[-1]} = {chance.choice(forms)}")
        lines += [f"n{state} = ({names[-1]} + s{state}) / 2", f"s{state} = prev(n{state}, size / {state + 2})"]
    body = "\n".join(f"  {line}" for line in lines)
    (folder / "sizes.csv").write_text("size\n" + "".join(f"{chance.uniform(1, 2)}\n" for _ in range(policies)))
    path = folder / f"generated_{formulas}.thiele"
    path.write_text(
        "timeline monthly for 10 years\nassume growth = 0.1%\n"
        f'product p {{\n  points from "sizes.csv" {{ size: number }}\n{body}\n}}\n'
        "result value = pv(total(p.shared at end), 4%)\n"
    )
    return path
