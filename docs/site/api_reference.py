"""An MkDocs hook that fills reference/api.md with every name in an `__all__`."""

import ast
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
PACKAGES = (ROOT / "thz_gym", ROOT / "pdd_agent", ROOT / "benchmarks" / "thz_bench")
# Its docstring holds the part of the specification that all environments share.
SHARED_ENV = "thz_gym.envs.core.single.SingleEnv"


def public_names() -> dict[str, list[str]]:
    """Each module's `__all__`, read from the source. A package comes before its modules."""
    found = {}
    for package in PACKAGES:
        paths = {
            ".".join(path.relative_to(package.parent).with_suffix("").parts): path
            for path in package.rglob("*.py")
        }
        paths = {module.removesuffix(".__init__"): path for module, path in paths.items()}
        for module in sorted(paths, key=lambda name: (name.count("."), name)):
            for node in ast.parse(paths[module].read_bytes()).body:
                if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
                    found[module] = ast.literal_eval(node.value)
    return found


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """One section per module. A name that a package exports again stands only there."""
    if page.file.src_uri != "reference/api.md":
        return markdown
    public = public_names()
    sections: dict[str, list[str]] = {}
    for module, names in public.items():
        package = module.partition(".")[0]
        above = public[package] if module != package else []
        title = "thz_gym.envs" if module.startswith("thz_gym.envs.") else module
        for name in names:
            if name not in above and f"{module}.{name}" not in public:
                sections.setdefault(title, []).append(f"{module}.{name}")
    sections["thz_gym.envs"].insert(0, SHARED_ENV)
    return markdown + "".join(
        f"\n\n## {title}\n\n" + "\n\n".join(f"::: {name}" for name in names)
        for title, names in sections.items()
    )
