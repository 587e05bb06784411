import pytest

from repbid import check

HEADER = "contract_id,publisher,start_date,end_date,impressions,target_cpm,targeting,rate_cpm"
SETTINGS = """
logs = {{ path = "logs", currency = "{code}" }}
contracts = {{ path = "contracts.csv" }}
delivery = {{ path = "delivery.csv" }}
output = {{ path = "out" }}
"""


@pytest.mark.parametrize(
    ("code", "amount", "is_foreign"),
    [("USD", "€1.80", True), ("CAD", "1.80 GBP", True), ("EUR", "€1.80", False), ("CAD", "$1.80", False)],
)
def test_amounts_in_another_currency_than_the_logs_draw_a_warning(tmp_path, code, amount, is_foreign):
    files = {
        "repbid.toml": SETTINGS.format(code=code),
        "contracts.csv": f"{HEADER}\nc,news,2026-06-01,2026-06-30,1000,{amount},,{amount}\n",
        "delivery.csv": f"contract_id,publisher,date,impressions,spend\nc,news,2026-06-01,10,{amount}\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    warnings = check(tmp_path / "repbid.toml").warnings
    assert len(warnings) == 3 * is_foreign
    for warning, name in zip(warnings, ("target_cpm", "rate_cpm", "spend"), strict=False):
        assert f"{name} has '{amount}', but logs.currency is {code}" in warning
