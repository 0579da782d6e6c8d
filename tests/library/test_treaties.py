"""Every treaty on every kind of product, alone and stacked: laws that must hold, and figures worked by hand."""

import warnings

import numpy as np
import pytest

from tests.helpers import ROOT, close, error_of, plainly

BASIS = """
    import term; import permanent; import annuities; import impaired; import treaties
    timeline annual for 4 years
    interest = 0
    face = 1_000; issue_age = 96; mortality = 10%; lapse = 20%; earned_rate = 5%; insurance_rate = 12%
    table cash_values[issue_age, years] { 96, 0: 0, 96, 1: 0.2, 96, 2: 0.4, 96, 3: 0.7, 96, 4: 1 }
"""

# Each has expenses, and no other outgo that is not a benefit.
COVER = {
    "term": "extends level_term { annual_premium = 130; term_years = 4; expense = 3 }",
    "accumulation": "extends accumulation_ul { annual_premium = 400; maturity_age = 100; expense = 3 }",
    "failing": "extends accumulation_ul { annual_premium = 0; opening_account = 400; maturity_age = 100; expense = 3 }",
    "in_corridor": """extends accumulation_ul {
        annual_premium = 50; opening_account = 900; corridor = 150%; maturity_age = 100; expense = 3 }""",
    "specified_premium": "extends specified_premium_ul { annual_premium = 90; maturity_age = 100; expense = 3 }",
    "shadow_account": """extends shadow_account_ul {
        annual_premium = 90; shadow_insurance_rate = 5%; maturity_age = 100; expense = 3 }""",
    "whole_life": "extends participating_whole_life { annual_premium = 300; other_gains = 9; expense = 3 }",
    "own_term": """{
        expire on step 4
        decrement surrenders rate lapse per year
        decrement deaths rate mortality per year
        income premiums = 130 * in_force at start
        outgo claims = face * deaths at middle
        outgo expenses = 3 * in_force at start }""",
    "own_savings": """{
        expire on step 4
        decrement deaths rate mortality per year
        decrement lapses rate lapse per year
        fund = 200 * year
        savings_in_death_benefit = fund
        non_death_benefits = cashed_in
        income premiums = 300 * in_force at start
        outgo claims = face * deaths at end
        outgo cashed_in = fund * (lapses + expiries) at end
        outgo expenses = 3 * in_force at start }""",
}
PURE_COVER = ("term", "own_term")
ANNUITY = "annual_payment = 100; single_premium = 300; outgo expenses = 3 * in_force at start"
ANNUITIES = {
    "annuity": f"extends immediate_annuity {{ {ANNUITY}; certain_years = 2; expire on step 4 }}",
    "joint": f"extends joint_and_survivor {{ {ANNUITY}; second_mortality = 5%; in_advance = 1; expire on step 4 }}",
    "impaired": f"""extends impaired_annuity {{
        {ANNUITY}; healthy = 10%; expectancy = 2; last_age = 99; lives = 1; annual_premium = 5
        table cost_by[k in 0..most_years] = 1 }}""",
}
PRODUCTS = COVER | ANNUITIES

FAIR = "assume premium_multiple = 100%"
FIRST = {
    "excess": "excess_yrt { assume retention = 300 }",
    "quota": "quota_share { assume share = 30% }",
    "refund": "experience_refund { assume share = 30% }",
}


@pytest.fixture
def values(load):
    """Reads a spec's values by the plain evaluator, which needs no compiling. One point's are read as a series."""

    def of(spec):
        model = load(spec)
        return lambda name: np.squeeze(plainly(model, name)[0])

    return of


@pytest.fixture
def on(values):
    return lambda product, treaties: values(f"{BASIS}\nproduct p {PRODUCTS[product]}\n{treaties}")


def cases(names, *quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize("product", cases(PRODUCTS, "term", "in_corridor", "whole_life", "own_savings", "annuity"))
def test_quota_shares(on, product):
    value = on(
        product,
        """
        treaty all covers p extends quota_share { assume share = 100% }
        treaty none covers p extends quota_share { assume share = 0 }
        treaty some covers p extends quota_share { assume share = 30% }
        treaty rest covers some extends quota_share { assume share = 100% }
        """,
    )
    gross = value("p.cash_flow") + value("p.expenses")
    assert gross.any()
    close(value("all.cash_flow"), -gross)
    close(value("none.cash_flow"), np.zeros(4))
    close(value("some.cash_flow"), -0.3 * gross)
    close(value("rest.cash_flow"), -0.7 * gross)


@pytest.mark.parametrize("product", cases(COVER, "term", "failing", "whole_life"))
def test_what_is_ceded_and_what_is_left(on, product):
    stacks = "\n".join(
        f"""
        treaty {name} covers p extends {terms}
        treaty quota_after_{name} covers {name} extends quota_share {{ assume share = 100% }}
        treaty yrt_after_{name} covers {name} extends excess_yrt {{ assume retention = 0; {FAIR} }}
        treaty stop_after_{name} covers {name} extends stop_loss
        treaty catastrophe_after_{name} covers {name} {{ income recoveries = max(total(claims) - 20, 0) at end }}
        """
        for name, terms in FIRST.items()
    )
    value = on(product, f"{stacks}\ntreaty yrt covers p extends excess_yrt {{ assume retention = 0; {FAIR} }}")
    claims, premiums, at_risk = value("p.claims"), value("p.premiums"), value("yrt.recoveries")
    other_benefits = premiums - value("p.expenses") - value("p.cash_flow") - claims
    close(value("yrt.cost"), at_risk)  # at the true rate it is worth nothing
    close(value("excess.recoveries"), np.maximum(at_risk - 300 * value("p.deaths"), 0))
    close(value("refund.recoveries"), 0.3 * at_risk)
    close(value("refund.cost"), 0.3 * 1.5 * at_risk)

    for name in FIRST:
        recovered, left = value(f"{name}.recoveries"), value(f"{name}.left.claims")
        close(recovered + value(f"quota_after_{name}.recoveries"), claims + other_benefits)
        close(left, 0.7 * claims if name == "quota" else claims - recovered)
        close(value(f"yrt_after_{name}.recoveries"), 0.7 * at_risk if name == "quota" else at_risk - recovered)
        close(value(f"yrt_after_{name}.cost"), value(f"yrt_after_{name}.recoveries"))
        close(value(f"stop_after_{name}.actual"), left)
        close(value(f"stop_after_{name}.expected"), left)
        close(value(f"catastrophe_after_{name}.cash_flow"), np.maximum(left - 20, 0))
        taken = value(f"quota_after_{name}.cost")
        close(value(f"stop_after_{name}.cost"), 0.03 * taken)
        if product in PURE_COVER:
            close(taken / premiums, left / claims)
        else:
            close(taken, premiums - (recovered if name == "refund" else value(f"{name}.cost")))


@pytest.mark.parametrize("product", cases(COVER, "in_corridor"))
def test_a_treaty_that_cedes_nothing_changes_nothing(on, product):
    nothing = {
        "excess": "excess_yrt { assume retention = 1e6 }",
        "quota": "quota_share { assume share = 0 }",
        "refund": "experience_refund { assume share = 0 }",
    }
    spec = "\n".join(f"treaty {name} covers p extends {terms}" for name, terms in nothing.items())
    value = on(product, spec)
    for name in nothing:
        close(value(f"{name}.cash_flow"), np.zeros(4))
        close(value(f"{name}.left.claims"), value("p.claims"))
        close(value(f"{name}.left.premiums"), value("p.premiums"))


@pytest.mark.parametrize("product", cases(ANNUITIES, "annuity"))
def test_an_annuity_has_no_death_benefit_to_cover(load, product):
    """The file has a `face`, for its other products."""
    treaties = """
        treaty quota covers p extends quota_share
        treaty excess covers p extends excess_yrt
        treaty excess_after covers quota extends excess_yrt
        treaty refund_after covers quota extends experience_refund
        treaty stop_after covers quota extends stop_loss
    """
    model = load(f"{BASIS}\nproduct p {PRODUCTS[product]}\n{treaties}")
    for name in ("excess", "excess_after", "refund_after", "stop_after"):
        assert "the product has no face" in error_of(lambda name=name: model.run(f"{name}.cash_flow"))


def test_ceding_all_of_a_savings_policy_leaves_nothing(expect):
    spec = """
        import permanent; import treaties
        timeline annual for 10 years
        product ul extends accumulation_ul {
          face = 1_000_000; issue_age = 60; maturity_age = 70; annual_premium = 20_000; opening_account = 300_000
          mortality = 2%; insurance_rate = 2.4%; lapse = 5%; earned_rate = 5%
        }
        treaty all covers ul extends quota_share { assume share = 100% }
        net = round(sum(total(ul.cash_flow) + all.cash_flow), 3)
    """
    expect(spec, {"net": 0})


def test_yrt_on_an_account_by_hand(expect):
    """The account opens at 400, 280 and 136, and then cannot meet a charge of 172.8. A tenth die each year."""
    spec = """
        import permanent; import treaties
        timeline annual for 3 years
        product ul extends accumulation_ul {
          face = 1_000; issue_age = 60; maturity_age = 63; annual_premium = 0; opening_account = 400
          mortality = 10%; insurance_rate = 20%; lapse = 0; earned_rate = 0; minimum_credited = 0; policy_fee = 0
        }
        treaty r covers ul extends excess_yrt { assume retention = 500 }
    """
    expected = {
        "r.ceded": [[100, 220, 364]],
        "r.recoveries": [[10, 19.8, 0]],
        "r.cost": [[11, 21.78, 0]],
        "r.left.claims": [[90, 70.2, 0]],
    }
    expect(spec, expected)


def test_yrt_on_whole_life_and_in_a_corridor_by_hand(on):
    treaty = "treaty r covers p extends excess_yrt { assume retention = 100 }"
    close(on("whole_life", treaty)("r.ceded"), [700, 500, 200, 0])
    close(on("in_corridor", treaty)("r.ceded")[0], 0.5 * (900 + 0.94 * 50) - 100)


def test_stacks_on_term_by_hand(values):
    value = values("""
        import term; import treaties
        timeline annual for 1 year
        product p extends level_term { face = 1_000; annual_premium = 24; term_years = 1; mortality = 1%; lapse = 0 }
        treaty excess covers p extends excess_yrt { assume retention = 250 }
        treaty then_quota covers excess extends quota_share
        treaty quota covers p extends quota_share
        treaty then_excess covers quota extends excess_yrt { assume retention = 250 }
    """)
    close([value("then_quota.cost"), value("then_quota.recoveries")], [12.5 / 100 * 24, 12.5 / 100 * 10])
    close(
        [value("then_excess.cost"), value("then_excess.recoveries"), value("then_excess.left.premiums")], [2.75, 2.5, 6]
    )


def test_the_premium_is_due_even_if_nobody_dies(on):
    treaty = """
        treaty r covers p extends excess_yrt { assume retention = 0 }
        margin immortal { p.deaths.rate = 0 }
        cost = r.cost under immortal
    """
    close(on("own_term", treaty)("cost"), 110 * 0.8 ** np.arange(1, 5))


def test_only_the_state_that_can_die_is_charged_for(values):
    value = values("""
        import treaties
        timeline annual for 2 years
        product p {
          face = 100
          state covered; state lapsed
          decrement deaths from covered rate 10% per year
          decrement lapses from covered to lapsed rate 50% per year
        }
        treaty r covers p extends excess_yrt { assume retention = 0 }
    """)
    close(value("r.cost"), [11, 11 * 0.45])


@pytest.mark.parametrize("first", cases(FIRST, "excess"))
def test_a_treaty_over_several_products_is_the_sum_of_one_on_each(values, first):
    names = ["term", "failing", "own_savings", *(["annuity"] if first == "quota" else [])]
    spec = BASIS + "".join(f"\nproduct {name} {PRODUCTS[name]}" for name in names)
    for name, covered in {"all": ", ".join(names), **{name: name for name in names}}.items():
        spec += f"\ntreaty {name}_first covers {covered} extends {FIRST[first]}"
        spec += f"\ntreaty {name}_second covers {name}_first extends quota_share"
    value = values(spec)
    for layer in ("first", "second"):
        close(value(f"all_{layer}.cash_flow"), sum(value(f"{name}_{layer}.cash_flow") for name in names))


OWN = """
    import treaties
    timeline annual for 1 year
    product p {{
      face = 1_000
      decrement deaths rate 10% per year
      decrement lapses rate 50% per year
      income premiums = 200 at start
      {product}
    }}
    treaty r covers p extends {treaty}
"""
CLAIMS = "outgo claims = face * deaths at end"
SAVINGS = f"{CLAIMS}; account = 400; outgo surrenders = account * lapses at end"
# The account is paid on top of the face, which is all at risk.
ON_TOP = SAVINGS.replace("= face *", "= (face + account) *")
EXCESS = "excess_yrt { assume retention = 500 }"
# Names that a treaty might be tempted to read, with other meanings.
HOMONYMS = f"""{CLAIMS}; decrement surrenders rate 1% per year; payments = 12; account = "A-1"; active = 0
    benefits = 7; death_benefit = face * deaths; amount_at_risk = face * in_force; table dividends[k] {{ 1: 2 }}"""


@pytest.mark.parametrize(
    ("product", "treaty", "recovered"),
    [
        (HOMONYMS, "quota_share", 50),
        (HOMONYMS, EXCESS, 50),
        (SAVINGS, "quota_share", 140),
        (f"{CLAIMS}; outgo maturities = 30 at end; outgo withdrawals = 10 at start", "quota_share", 70),
        ("outgo pension = 80 at end; non_death_benefits = pension", "quota_share", 40),
        (f"{SAVINGS}; savings_in_death_benefit = account", EXCESS, 10),
        (f"{SAVINGS}; savings_in_death_benefit = 3 * account", "experience_refund { interest = 0 }", 0),
        (f"{CLAIMS}; death_benefit_above_face = 200", EXCESS, 70),
        (ON_TOP, EXCESS, 50),
        # What a spec has already put right is not put right twice.
        (SAVINGS, "quota_share { claims = p.claims + surrenders }", 140),
        (SAVINGS, "quota_share { recoveries = share * (claims + surrenders) }", 140),
        ("outgo a = 100 at end; outgo surrenders = 180 at end; claims = a + surrenders", "quota_share", 140),
        (SAVINGS, "excess_yrt { ceded = max(face - account - 500, 0) }", 10),
        (f"{SAVINGS}; savings_in_death_benefit = 400", "excess_yrt { retention = 500; face = p.face - account }", 10),
    ],
)
def test_a_product_of_ones_own(values, product, treaty, recovered):
    close(values(OWN.format(product=product, treaty=treaty))("r.recoveries"), recovered)


@pytest.mark.parametrize(
    ("product", "treaty", "message"),
    [
        (SAVINGS, EXCESS, "define savings_in_death_benefit"),
        (ON_TOP, "stop_loss { interest = 0 }", "define death_benefit_above_face"),
        pytest.param(
            ON_TOP, "experience_refund { interest = 0 }", "define death_benefit_above", marks=pytest.mark.slow
        ),
        ("outgo death_claims = 100 at end; outgo surrenders = 9 at end", "quota_share", "define claims"),
    ],
)
def test_a_product_that_does_not_say_enough_is_refused(load, product, treaty, message):
    assert message in error_of(lambda: load(OWN.format(product=product, treaty=treaty)).run("r.cash_flow"))


def warnings_of(load, spec):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load(spec)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize("name", ["cash_values", "bonuses", "guarantee_cost", "tax_free_cash", "fee_refunds"])
def test_a_quota_share_warns_of_outgo_that_may_be_a_benefit(load, name):
    (message,) = warnings_of(load, OWN.format(product=f"{CLAIMS}; outgo {name} = 9 at end", treaty="quota_share"))
    assert f"treaty 'r' takes 'p.{name}' for an expense" in message
    assert "define non_death_benefits" in message


EXPENSES = ("expenses", "claim_expenses", "Commission", "costs", "acquisition_cost", "tax", "premium_taxes", "fees")
BONUSES = f"{CLAIMS}; outgo bonuses = 20 * lapses at end"


@pytest.mark.parametrize(
    ("product", "treaty", "recovered"),
    [
        ("; ".join([SAVINGS, *(f"outgo {name} = 1 at end" for name in EXPENSES)]), "quota_share", 140),
        (f"{BONUSES}; non_death_benefits = bonuses", "quota_share", 54.5),
        (f"{BONUSES}; non_death_benefits = 0 at end", "quota_share", 50),
        (BONUSES, "quota_share { claims = p.claims }", 50),
        (BONUSES, "quota_share { recoveries = share * (claims + bonuses) }", 54.5),
        ("outgo a = 100 at end; outgo b = 180 at end; claims = a + b", "quota_share", 140),
        (BONUSES, EXCESS, 50),
    ],
)
def test_outgo_that_is_accounted_for_brings_no_warning(load, values, product, treaty, recovered):
    spec = OWN.format(product=product, treaty=treaty)
    assert not warnings_of(load, spec)
    close(values(spec)("r.recoveries"), recovered)


def test_the_warning_names_each_product_and_each_treaty_of_a_stack(load):
    """A permanent policy's other benefits are those in its `benefits`, whatever the names of the rest."""
    spec = BASIS + "".join(f"\nproduct {name} {terms}" for name, terms in PRODUCTS.items())
    spec += f"""
        product drawn extends accumulation_ul {{ annual_premium = 400; outgo withdrawals = in_force at end }}
        product counted extends drawn {{ benefits = claims + surrenders + withdrawals }}
        treaty first covers {", ".join(PRODUCTS)}, drawn, counted extends quota_share
        treaty second covers first extends quota_share
    """
    assert sorted(message.splitlines()[0] for message in warnings_of(load, spec)) == [
        f"warning: treaty '{name}' takes 'drawn.withdrawals' for an expense, and does not share it"
        for name in ("first", "second")
    ]


@pytest.mark.parametrize(
    ("product", "first"),
    [
        (SAVINGS, "quota_share { claims = p.claims + surrenders }"),
        ("outgo a = 1_000 * deaths at end; outgo b = 400 * lapses at end; claims = a + b", EXCESS),
    ],
)
def test_claims_that_hold_every_benefit_are_passed_on_once(load, values, product, first):
    spec = OWN.format(product=product, treaty=first) + "treaty rest covers r extends quota_share { share = 100% }"
    assert not warnings_of(load, spec)
    value = values(spec)
    close(value("r.recoveries") + value("rest.recoveries"), 280)


def test_the_librarys_workings_are_its_own(load):
    """A name that nothing uses is not taken for a misspelling of a private one."""
    spec = OWN.format(product=CLAIMS, treaty="quota_share { benefits = 1 }")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        load(spec)
    assert "there is no function '_find'" in error_of(lambda: load(f'{spec}\nx = _find(p.face, "file", 0)'))


def test_a_treaty_of_ones_own_between_two_of_the_librarys(on):
    treaties = """
        treaty first covers p extends quota_share
        treaty own covers first {
          leaves face = face / 2; leaves claims = claims / 2; leaves premiums = premiums / 2
          leaves surrenders = surrenders / 2
          leaves savings_in_death_benefit = savings_in_death_benefit / 2
          leaves death_benefit_above_face = death_benefit_above_face / 2
        }
        treaty quota covers own extends quota_share { assume share = 100% }
        treaty yrt covers own extends excess_yrt { assume retention = 0 }
        treaty direct covers p extends excess_yrt { assume retention = 0 }
    """
    value = on("in_corridor", treaties)
    close(value("quota.recoveries"), value("p.benefits") / 4)
    close(value("yrt.recoveries"), value("direct.recoveries") / 4)


def test_a_loss_bears_interest_only_until_the_timeline_ends(values):
    """The first year loses 55. Half a year's interest at 21% is 10%, and the half year earns 72.5."""
    value = values("""
        import treaties
        timeline quarterly for 18 months
        interest = 0
        product p { face = 25; decrement deaths rate 0 per year; outgo claims = (if year == 1 then 50 else 0) at end }
        treaty r covers p extends experience_refund { agreed_q = 1; assume loss_interest = 21% }
    """)
    close(value("r.refunds"), [0, 0, 0, 0, 0, 72.5 - 55 * 1.1])


@pytest.mark.slow
def test_the_laws_hold_on_the_monthly_starter(load):
    starter = (ROOT / "specs" / "starters" / "universal_life" / "model.thiele").as_posix()
    model = load(f"""
        import "{starter}"; import treaties
        treaty yrt covers ul extends excess_yrt {{ assume retention = 50_000; {FAIR} }}
        treaty rest covers yrt extends quota_share {{ assume share = 100% }}
        net = total(ul.cash_flow) + yrt.cash_flow + rest.cash_flow
        recovered = total(yrt.recoveries); cost = total(yrt.cost)
        at_risk = total(max(ul.face - ul.account - 50_000, 0) * ul.deaths)
    """)
    run = model.run(["net", "recovered", "cost", "at_risk"], scenarios=3)
    assert np.abs(run["net"]).max() < 1e-8
    close(run["recovered"], run["at_risk"])
    close(run["cost"], run["at_risk"])
