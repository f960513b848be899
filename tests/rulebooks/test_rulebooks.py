import gc
import re

import pytest

from index_pipeline import IndexPipelineError, calculate
from index_pipeline.rulebooks.catalogue import load_catalogue
from tests.helpers import ROOT, changed, ok
from tests.small import RULEBOOK, small_home

EXTENDS = 'id = "MINE"\nextends = "VPREX5"\n'


def catalogue(folder, text):
    (folder / "mine.toml").write_text(text)
    return load_catalogue(folder)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RULEBOOK.replace("cap = 2", "cpa = 2"), "nodes.MINI.cpa: unknown key. Did you mean cap?"),
        (RULEBOOK.replace('"40%"', '"30%"'), "nodes.MINI.BOOK.weights: they sum to 90%"),
        (RULEBOOK.replace("GX =", "GXX ="), "nodes.MINI.BOOK.weights: unknown market GXX. Did you mean GX?"),
        (RULEBOOK.replace('child = "MINI.BOOK"', 'child = "MINI"'), "nodes.MINI.child: a cycle, MINI holds MINI"),
        (RULEBOOK.replace('"book"', '"buch"'), "nodes.MINI.BOOK.kind: unknown kind"),
        (RULEBOOK.replace('[nodes."MINI.BOOK"]', "[nodes.MINI.BOOK]"), 'needs quotes: [nodes."A.B"]'),
        (RULEBOOK.replace("$target", "$traget"), "nodes.MINI.target: no setting traget"),
        (RULEBOOK.replace('id = "MINI"', 'id = "MAXI"'), "id: no node is called MAXI"),
        (RULEBOOK.replace("windows = [5, 10]", "windows = [5,"), "is not valid TOML"),
        (
            EXTENDS + "[settings]\ntarget = 7",
            'settings.target: it should be less than 1, not 7. Write 5% as 0.05 or "5%"',
        ),
        (EXTENDS + "[settings]\ntraget = 0.07", "settings.traget: unknown setting. Did you mean target?"),
        (EXTENDS + "[settings]\nlag = 0", "settings.lag: it should be greater than or equal to 1"),
        (EXTENDS + "[settings]\nxsmom_metric = 'carry'", "months"),
        (EXTENDS + "target = 0.07", "target: unknown key"),
        (EXTENDS + "[nodes.GLBLMCR]\ncap = 3", "nodes.GLBLMCR.kind: it is missing"),
        ('id = "VPREX5"\nextends = "VPREX5"', "id: VPREX5 is taken"),
        ('id = "MINE"\nextends = "VPREX"', "extends: VPREX is unknown"),
        ('id = "../x"\nextends = "FWUEQUIL"', "is no id"),
        ('name = "x"', "id: it is missing"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(tmp_path, text, message):
    found = catalogue(tmp_path, text)
    (error,) = map(str, found.broken.values())
    assert error.startswith(str(tmp_path / "mine.toml"))
    assert message in error
    assert len(found.rulebooks) == 5


def test_extending_gives_every_node_an_id_of_its_own(tmp_path):
    mine = catalogue(tmp_path, EXTENDS + "[settings]\ntarget = '7%'\n[nodes.GLBLMCRO]\ncap = 3").rulebooks["MINE"]
    assert (mine.nodes["MINE"].target, mine.nodes["MINE.GLBLMCRO"].target, mine.nodes["MINE.GLBLMCRO"].cap) == (
        0.07,
        0.05,
        3,
    )
    assert mine.nodes["MINE.BASKET"].weights == {"MINE.VWRLDEQT": 0.6, "MINE.GLBLMCRO": 0.4}
    assert len(mine.nodes) == 62


def test_a_new_top_can_hold_the_inherited_one(tmp_path, demo, demo_result):
    catalogue(tmp_path, EXTENDS + '[nodes.MINE]\nkind = "fee"\nchild = "VPREX5"\nfee = "1%"')
    levels = calculate(demo, "MINE", rulebooks=tmp_path).levels
    assert levels["MINE.VPREX5"].dropna().equals(demo_result.levels["VPREX5"].dropna())
    years = (levels.index[-1] - levels["MINE"].first_valid_index()).days / 365
    assert levels["MINE"].iloc[-1] / levels["MINE.VPREX5"].iloc[-1] == pytest.approx(0.99**years, rel=2e-3)


def test_comments_do_not_change_the_hash_and_settings_do(tmp_path):
    texts = (RULEBOOK, "# a remark\n" + RULEBOOK.replace('"40%"', "0.4"), RULEBOOK.replace('"5%"', '"6%"'))
    plain, commented, other = (catalogue(tmp_path, text).rulebooks["MINI"].hash for text in texts)
    assert plain == commented != other


def test_a_market_of_ones_own_is_rolled_like_a_built_in_one(tmp_path, demo):
    market = (
        'asset_class = "FI"\ncurrency = "EUR"\ncalendar = "EUREX"\nmonths = "HMUZ"\ntick_size = 0.01\ncost_ticks = 1'
    )
    catalogue(tmp_path, RULEBOOK)
    builtin = calculate(demo, "MINI", rulebooks=tmp_path).levels
    catalogue(tmp_path, RULEBOOK.replace("RX =", "OE =") + f'[markets.OE]\n{market}\nexpiry = "eurex_bond"')
    prices = demo.tables["futures_prices"]
    renamed = changed(demo, futures_prices=prices.assign(market=prices["market"].cat.rename_categories({"RX": "OE"})))
    assert calculate(renamed, "MINI", rulebooks=tmp_path).levels.equals(builtin)


def test_the_examples_run_and_label_their_stand_ins(demo):
    result = calculate(demo, rulebooks=ROOT / "examples" / "rulebooks")
    volatility = result.statistics()["volatility"]
    assert volatility["VPREX7"] > 1.1 * volatility["VPREX5"]
    assert any(note.startswith("EQUILIBRE_SI: Stand-ins") for note in result.notes)
    parts = result.explain("EQUILIBRE_SI", "2009-06-15").set_index("part")
    assert parts.loc["interest", "amount"] > 0 > parts.loc["fee", "amount"]
    assert parts["amount"].sum() == pytest.approx(parts.attrs["change"], abs=1e-9)


def test_the_rulebooks_in_the_docs_load(tmp_path):
    blocks = re.findall(
        r"```toml\n(id = .*?)```", (ROOT / "docs" / "reference" / "rulebooks.md").read_text(), re.DOTALL
    )
    for number, block in enumerate(blocks):
        (tmp_path / f"{number}.toml").write_text(block)
    found = load_catalogue(tmp_path)
    assert not found.broken
    # One amends a built-in index.
    assert len(found.rulebooks) == 4 + len(blocks) > 6
    assert len(found.rulebooks["VPREX5"].changes) == 3


def test_no_code_names_an_index():
    names = re.compile(r"VPREX|MFSTIPVC|FWUEQUIL|CSEAMTM|GLBLMCRO|\"CBKIMVOE")
    sources = [path for package in ("index_pipeline", "assets", "resources") for path in (ROOT / package).rglob("*.py")]
    assert len(sources) > 50
    assert [path.name for path in sources if names.search(path.read_text())] == []


def chained(depth, step):
    nodes = "".join(step.format(k=k, below=k - 1) for k in range(1, depth))
    return f"""
        id = "N{depth - 1}"
        components.FWU_BOND = {{ kind = "index", currency = "EUR" }}
        nodes.N0 = {{ kind = "hold", member = "FWU_BOND" }}
        {nodes}
    """


def test_a_tree_past_the_limit_is_refused(tmp_path):
    (tmp_path / "deep.toml").write_text(chained(2000, 'nodes.N{k} = {{ kind = "fee", child = "N{below}", fee = 0 }}\n'))
    (tmp_path / "nested.toml").write_text("id = " + "[" * 5000)
    nested, deep = map(str, load_catalogue(tmp_path).broken.values())
    assert ("too deeply" in nested, "2,000 nodes deep, and the limit is 100" in deep) == (True, True)


def test_a_tree_at_the_limit_works_although_it_has_a_great_many_paths(tmp_path):
    """Each pair of levels doubles the ways down."""
    fee = 'nodes.F{k} = {{ kind = "fee", child = "N{below}", fee = 0.01, stage = "strategy" }}\n'
    mix = 'nodes.N{k} = {{ kind = "reset", equally = ["N{below}", "F{k}"] }}\n'
    home = small_home(tmp_path)
    (home / "rulebooks" / "mini.toml").write_text(chained(50, fee + mix))
    ok(home, "run", "--index", "N49")
    for command in (["rulebooks", "N49"], ["explain", "N49", "2022-03-02"], ["levels", "N49", "--all"]):
        assert "N0" in ok(home, *command).out
    assert (home / "reports" / "N49.html").exists()


def test_too_many_rulebooks_are_refused_unread(tmp_path):
    for number in range(5001):
        (tmp_path / f"{number}.toml").touch()
    with pytest.raises(IndexPipelineError, match="5,001 rulebooks, and the limit is 5,000"):
        load_catalogue(tmp_path)


@pytest.mark.parametrize("collecting", [True, False])
def test_loading_leaves_the_garbage_collector_as_it_was(tmp_path, collecting):
    (tmp_path / "mini.toml").write_text(RULEBOOK)
    (gc.enable if collecting else gc.disable)()
    try:
        assert "MINI" in load_catalogue(tmp_path).rulebooks
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
