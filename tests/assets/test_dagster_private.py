"""Only one module may import Dagster's private names, so that an upgrade of Dagster can break only that one."""

import re

from tests.support import ROOT


def test_one_module_alone_imports_what_dagster_does_not_export():
    sources = [path for name in ("index_pipelines", "assets", "schedules") for path in (ROOT / name).rglob("*.py")]
    using = [path for path in sources if re.search(r"\bdagster\w*(\.\w+)*\._[a-z]", path.read_text(encoding="utf-8"))]
    assert using == [ROOT / "assets" / "dagster_private.py"]
