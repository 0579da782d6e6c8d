"""The results as Markdown tables. A table with no rows is left out."""


def targets_table(targets):
    return _table("| Work | Measured | Target | |\n|---|---|---|---|", [target_row(target) for target in targets])


def engines_table(engines):
    return _table(
        "| Work | Engine | Policies | Best | Median | Per policy | Load | Sort | First run | Memory |\n"
        "|---|---|--:|--:|--:|--:|--:|--:|--:|--:|",
        [_engine_row(work, engine) for work, engine in engines],
    )


def target_row(target):
    return _row(target.work, target.measured, target.wanted, "met" if target.is_met else "**missed**")


def _engine_row(work, engine):
    return _row(
        work,
        engine.name,
        f"{engine.policies:,}",
        f"{engine.best * 1e3:,.1f} ms",
        f"{engine.median * 1e3:,.1f} ms",
        f"{engine.each * 1e6:,.3f} µs",
        f"{engine.load:.1f} s",
        f"{engine.details['sort'] * 1e3:,.0f} ms" if engine.details.get("sort") else "",
        f"{engine.first:.1f} s",
        f"{engine.megabytes:,.0f} MB",
    )


def _row(*cells):
    return f"| {' | '.join(cells)} |"


def _table(header, rows):
    return "\n".join([header, *rows]) if rows else ""
