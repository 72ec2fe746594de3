import numpy as np
import pytest

import rbcp
from rbcp.risk.spelling import measure_usages, parse_measure, spell_measure
from tests.risk.definitions import DEFINITIONS

ES = rbcp.ExpectedShortfall
SPELT = [measure for measure in DEFINITIONS if not isinstance(measure, rbcp.Distortion)]


@pytest.mark.parametrize(
    "measure", [*SPELT, rbcp.ValueAtRisk(0.99), 1e20 * ES(1 / 3) + 1e-7 * rbcp.Entropic(1e22), 1 * ES()], ids=repr
)
def test_round_trip(measure):
    assert parse_measure(spell_measure(measure)) == measure
    assert "," not in spell_measure(measure)


@pytest.mark.parametrize(
    ("text", "measure"),
    [
        ("es", ES(0.95)),
        (" CVaR : 99.9 % ", ES(0.999)),
        ("Expected_Shortfall:.9", ES(0.9)),
        ("power:0.5", rbcp.PowerDistortion(0.5)),
        ("lpm:2:Zero", rbcp.LowerPartialMoment(2, "zero")),
        ("centered-evar:0.99", rbcp.EVaR(0.99).centred()),
        ("Two_Sided centred-RLVaR:0.9:0.5", rbcp.RelativisticVaR(0.9, 0.5).centred().two_sided()),
        ("two-sided-es+2*two-sided-worst", (ES() + 2 * rbcp.WorstCase()).two_sided()),
        ("1e+1*expectile+es", 10 * rbcp.Expectile() + ES()),
        ("0.5*es:0.9+0.5*es:0.99", 0.5 * ES(0.9) + 0.5 * ES(0.99)),
    ],
)
def test_text_as_people_type_it(text, measure):
    assert parse_measure(text) == measure


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expectil", r"Did you mean expectile\[:LEVEL\]"),
        ("", "Unknown measure"),
        ("es+", "Unknown measure"),
        ("es:0,95", "must be a number"),
        ("es:95", "write 0.95"),
        ("es:nan", "finite"),
        ("rlvar:0.95:1", "between 0 and 1"),
        ("central-moment:0.5", "from 1 up"),
        ("mad:2", "too many"),
        ("mean-std", "too few.*mean-std:C"),
        ("-1*es", "must be positive"),
        ("es*2", "0.5\\*es"),
        ("variance", "Write 'volatility'"),
        (0.95, "as text"),
    ],
)
def test_mistakes_are_explained(text, message):
    with pytest.raises(rbcp.InputError, match=message):
        parse_measure(text)


def test_code_has_no_spelling():
    class ExpectedShortfall(ES):
        pass

    for measure in (rbcp.Distortion(np.sqrt), ExpectedShortfall(), ES() + rbcp.Distortion(np.sqrt)):
        with pytest.raises(rbcp.InputError, match="no spelling"):
            spell_measure(measure)


def test_the_docs_list_every_spelling(request):
    page = (request.config.rootpath / "docs" / "measures.md").read_text(encoding="utf-8")
    assert [usage for usage in measure_usages() if f"`{usage}`" not in page] == []
