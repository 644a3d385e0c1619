import pytest

from rotorwatch.reports import page


@pytest.fixture
def fresh_render():
    def render():
        page._environment.cache_clear()
        return page.render("blind_farm.html", farm="<b>", failure=None, cause="none")

    yield render
    page._environment.cache_clear()


def test_a_page_is_the_same_whether_its_template_is_kept_or_cannot_be(fresh_render, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_BYTECODE", tmp_path / "missing")
    compiled = fresh_render()
    assert "<h1>&lt;b&gt;</h1>" in compiled
    monkeypatch.setattr(page, "_BYTECODE", tmp_path)
    assert fresh_render() == compiled
    for kept in tmp_path.glob("*.cache"):
        kept.write_bytes(kept.read_bytes()[:30])
    assert fresh_render() == compiled
    monkeypatch.delattr("jinja2.Environment.compile")
    assert fresh_render() == compiled
