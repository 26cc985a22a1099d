"""Build the package from the metadata in settings.ini."""

import ast
import re
import shutil
from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

here = Path(__file__).parent
parser = ConfigParser()
parser.read(here / "settings.ini", encoding="utf-8")
settings = parser["DEFAULT"]
files, notebooks, tests, tools = (
    settings[f"{name}_requirements"].split() for name in ("files", "notebook", "test", "dev")
)


def course_list(name):
    """A list from the course's module, which cannot be imported before its dependencies are installed."""
    module = (here / "icnpmle" / "cli" / "_course.py").read_text(encoding="utf-8")
    return ast.literal_eval(re.search(rf"^{name} = (\[.*?\])", module, re.MULTILINE | re.DOTALL)[1])


class BuildWithCourse(build_py):
    """Put the notebooks and pages inside the built package, where `icnpmle course` looks for them."""

    def run(self):
        super().run()
        if self.editable_mode:  # the command then finds them in the checkout
            return
        patterns = course_list("COURSE")
        leftovers = course_list("LEFTOVERS")
        target = Path(self.build_lib) / "icnpmle" / "_course_files"
        shutil.rmtree(target, ignore_errors=True)
        for path in (path for pattern in patterns for path in here.glob(pattern) if path.is_file()):
            place = path.relative_to(here)
            hidden = any(part.startswith((".", "_")) for part in place.parts)
            if not hidden and place.as_posix() not in leftovers:
                (target / place).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, target / place)


setup(
    version=settings["version"],
    description=settings["description"],
    long_description=(here / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    keywords=settings["keywords"].split(),
    author=settings["author"],
    license_expression=settings["license"],
    python_requires=f">={settings['min_python']}",
    install_requires=settings["requirements"].split(),
    extras_require={"files": files, "notebooks": notebooks, "dev": files + notebooks + tests + tools},
    packages=find_packages(include=["icnpmle", "icnpmle.*"]),
    package_data={"icnpmle": ["py.typed", "data/csv/*"]},
    entry_points={"console_scripts": ["icnpmle = icnpmle.cli._commands:main"]},
    cmdclass={"build_py": BuildWithCourse},
)
