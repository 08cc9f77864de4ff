import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_python_blocks_run_and_print_what_their_comments_say(capsys):
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", README, re.DOTALL | re.MULTILINE))
    exec(code, {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert promised
    assert set(promised) <= set(capsys.readouterr().out.splitlines())


def test_links_lead_to_files_and_to_every_page():
    links = {ROOT / link for link in re.findall(r"\]\((?!https:)([^)#]+)", README)}
    assert [link for link in links if not link.exists()] == []
    assert set(ROOT.glob("doc/*.rst")) - links == {ROOT / "doc" / "index.rst"}


def test_every_table_and_picture_is_on_a_page():
    pages = README + "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("doc/*.rst"))
    files = [*ROOT.glob("doc/evidence/*"), *ROOT.glob("doc/performance/*")]
    assert files
    assert [file for file in files if f"{file.parent.name}/{file.name}" not in pages] == []
