"""The command line, from Hydra's config through the jobs to their results.

Hydra parses the overrides, composes the config groups and launches sweeps. We do not use
`hydra.main`, because it ranks a user's files below ours, accepts misspelt keys, and writes folders
of its own.
"""

import argparse
import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import yaml
from hydra import version
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bnb_ray import conf
from bnb_ray.cli import declared, jobs, plans, usage, words
from bnb_ray.cli.plans import Axes, Plan
from bnb_ray.errors import InputError, unknown
from bnb_ray.execution.handlers import handling
from bnb_ray.execution.stopping import SIGNALS
from bnb_ray.settings import ALGORITHMS, Settings

CONFIG_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError)
GROUPS = ("problem", "algorithm", "tuning", "experiment", "hydra/launcher")
YAML = (".yaml", ".yml")
# These keys take paths and addresses, which are read as they are and so need no quotes.
TEXT_KEYS = ("out", "address", "start", "known", "related", "evaluate", "problem.source")
# Only these of Hydra's own settings apply. The others are about folders and logs that we do not
# make.
HYDRA_KEYS = ("hydra/launcher", "hydra.launcher.", "hydra.mode", "hydra.run.dir", "hydra.sweep.dir")
# Hydra's error messages are cut off at these words, after which they no longer help our users.
HYDRA_ADVICE = "Config search path|To append to|full_key:"
# This is how often submitit requeues a job that runs out of time. By its own default it never does.
REQUEUES = 50


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}: settings are written KEY=VALUE; see --help")


def _options(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-c", "--cfg", choices=["job"])
    parser.add_argument("--resolve", action="store_true")  # Hydra's habit; --cfg always does.
    parser.add_argument("-cd", "--config-dir", "-cp", "--config-path", type=Path)
    parser.add_argument("-cn", "--config-name", default="config")
    return parser.parse_intermixed_args(arguments)


class Command:
    """A checked command line. Raises InputError if it or one of its config files is wrong."""

    def __init__(self, arguments: Sequence[str]) -> None:
        options = _options(arguments)
        try:
            self._load(options.config_dir, options.config_name.removesuffix(".yaml"))
            self.plan = self._planned(options.overrides, options.multirun)
        except InputError:
            raise
        except CONFIG_ERRORS as error:
            cause = str(error) or str(error.__cause__)
            line = " ".join(re.split(HYDRA_ADVICE, cause)[0].split()).rstrip(".")
            raise InputError(f"{line}: mend that override or config file") from error

    def _load(self, folder: Path | None, name: str) -> None:
        version.setbase("1.3")
        setup_globals()
        store = ConfigStore.instance()
        store.store("settings", dataclasses.asdict(Settings()))
        # A user's config.yaml hides ours. It can still build on ours under this name.
        store.store("bnb_ray", OmegaConf.load(Path(conf.__file__).with_name("config.yaml")))
        path = create_config_search_path("pkg://bnb_ray.conf")
        if folder is not None:
            path.prepend("own", f"file://{folder.absolute()}", anchor="main")
        self._loader = ConfigLoaderImpl(path)
        # Asking Hydra takes a millisecond, and a sweep asks for each key of each job.
        self._is_group = functools.cache(self._loader.repository.group_exists)
        self._composed: dict[tuple[str, ...], tuple[dict[str, Any], DictConfig]] = {}
        self._name, self._folder = name, folder
        self._config_words = [f"--config-dir={folder.absolute()}"] if folder else []
        self._config_words += [f"--config-name={name}"] * (name != "config")
        # The problems that were given as paths of files, by the names under which Hydra stores
        # them.
        self._files: dict[str, Path] = {}
        if folder is None:
            return
        if (folder / f"{name}.yaml").exists():
            own = _plain(OmegaConf.load(folder / f"{name}.yaml"))
            # In that file, `problem: gear` means the same as problem=gear, and the command line
            # overrules it.
            chosen = [k for k, v in own.items() if self._is_group(str(k)) and isinstance(v, str)]
            choices = [{f"override {key}": own.pop(key)} for key in chosen]
            own["defaults"] = [*own.get("defaults", ["bnb_ray", "_self_"]), *choices]
            self._name = f"your {name}.yaml"
            store.store(self._name, own)
        elif not any(any(folder.glob(f"{group}/*.yaml")) for group in GROUPS):
            raise InputError(
                f"--config-dir {folder} holds no {name}.yaml, and no .yaml file under"
                f" {', '.join(GROUPS)}: name the folder that does"
            )

    def _planned(self, overrides: Sequence[str], multirun: bool) -> Plan:
        for_hydra = [o for o in overrides if o.lstrip("+~").startswith(("hydra.", "hydra/"))]
        for override in for_hydra:
            if not override.lstrip("+").startswith(HYDRA_KEYS):
                raise InputError(
                    f"{override} would have no effect: of Hydra's own settings, only"
                    " hydra/launcher and hydra.launcher.KEY apply; name the folder with out="
                )
        given = self._axes([override for override in overrides if override not in for_hydra])
        if "problem.source" in given and "problem" not in given:
            given = {"problem": ["custom"], **given}
        if len(given.get("experiment", ())) > 1:
            raise InputError("experiment names several: run one at a time")
        self._common = for_hydra + [f"experiment={name}" for name in given.pop("experiment", ())]
        base, self._config = self._compose({key: values[0] for key, values in given.items()})
        hydra = self._config.hydra
        multirun = multirun or hydra.mode == RunMode.MULTIRUN
        if multirun:
            given = (
                self._axes([f"{k}={v}" for k, v in (hydra.sweeper.params or {}).items()]) | given
            )
        experiment = hydra.runtime.choices.get("experiment")
        grids = self._grids(experiment, base.get("experiment", {}), given)
        swept = [key for key, values in given.items() if len(values) > 1]
        is_sweep = bool(multirun or "experiment" in base or self.launcher != "BasicLauncher")
        if is_sweep and ("evaluate" in given or "evaluate" in base):
            raise InputError("evaluate runs the designs of one problem, and no sweep: drop one")
        if swept and not is_sweep:
            raise InputError(f"{swept[0]} has several values: add -m to run them all")
        found = [self._job(values) for values in plans.combinations(grids)]
        outs = {str(out or hydra.sweep.dir or hydra.run.dir) for _, out in found}
        if len(outs) > 1:
            raise InputError("out differs between jobs: give one, and each gets a folder in it")
        out = outs.pop()
        label = (experiment or "sweep") if is_sweep else found[0][0].name().partition("-")[0]
        folder = Path(out).expanduser() if out else None
        return Plan([job for job, _ in found], folder, label, is_sweep)

    def _grids(self, name: str | None, experiment: dict[str, Any], given: Axes) -> list[Axes]:
        for key in experiment.keys() - {"jobs", "each"}:
            raise InputError(
                f"experiment={name} has the unknown key {key!r}: use jobs and each,"
                " or begin the file with `# @package _global_` to set a run's keys"
            )
        each = self._axes(str(experiment.get("each", "")).split())
        rows = [self._axes(str(row).split()) for row in experiment.get("jobs", [""])]
        return [each | row for row in plans.narrowed(str(name), rows, given)]

    def _axes(self, overrides: Sequence[str]) -> Axes:
        axes: Axes = {}
        for override in overrides:
            key, equals, text = override.lstrip("+").partition("=")
            if not (equals and key) or key.startswith("~"):
                raise InputError(f"{override!r}: write KEY=VALUE, or KEY=null to unset; see --help")
            axes[key] = self._values(key, text)
            if not axes[key]:
                raise InputError(f"{override} has no value in it: widen it")
            if key == "problem":
                axes[key] = [self._problem_option(value) for value in axes[key]]
            for value in axes[key] if self._is_group(key) else ():
                self._check_option(key, value)
        return axes

    def _values(self, key: str, text: str) -> list[Any]:
        if not text:
            raise InputError(f"{key}= has no value: give one, or null to unset it")
        is_path = key in TEXT_KEYS or (key == "problem" and text.lower().endswith(YAML))
        literal = is_path and text != "null" and text[0] not in "'\"[{"
        if literal:
            return [text] if key == "out" else list(text.split(","))
        try:
            override = OverridesParser.create(self._loader).parse_overrides([f"{key}={text}"])[0]
        except HydraException:
            raise InputError(
                f"{key}={text} cannot be read: check its brackets, and quote text that has"
                f" special characters, like \"{key}='...'\""
            ) from None
        if not override.is_sweep_override():
            return [override.value()]
        values = itertools.islice(override.sweep_iterator(), plans.MOST_JOBS + 1)
        return [Override._convert_value(value) for value in values]

    def _problem_option(self, value: Any) -> Any:
        """If the `value` is the path of a YAML file, make that file an option of the group."""
        if not str(value).lower().endswith(YAML):
            return value
        if not (file := Path(value).expanduser().absolute()).is_file():
            raise InputError(f"problem={value}: there is no file {file}; correct the path")
        option = next((k for k, v in self._files.items() if v == file), f"__{len(self._files)}")
        self._files[option] = file
        node = {"name": file.stem, **_plain(OmegaConf.load(file))}
        if not (declared.is_declared(node) or "source" in node):
            raise InputError(f"problem={value} states no problem: give its program and variables")
        ConfigStore.instance().store(option, node, group="problem")
        return option

    def _problem_file(self, chosen: str) -> Path | None:
        own = self._folder and self._folder.absolute() / "problem" / f"{chosen}.yaml"
        return self._files.get(chosen) or (own if own and own.is_file() else None)

    def _check_option(self, group: str, value: object) -> None:
        options = self._loader.repository.get_group_options(group)
        if value in options:
            return
        if Path("conf", group, f"{value}.yaml").is_file():
            raise InputError(f"unknown {group} {value!r}: to use yours, add --config-dir conf")
        if group == "problem" and ".py" in str(value):
            raise InputError(f"problem={value}: write problem=custom problem.source=file.py:name")
        raise unknown(group, value, [name for name in options if not name.startswith("__")])

    def _compose(self, values: dict[str, Any]) -> tuple[dict[str, Any], DictConfig]:
        """Compose the groups in `values`. Returns our part as plain data, and the whole config."""
        groups = tuple(f"{key}={value}" for key, value in values.items() if self._is_group(key))
        if groups not in self._composed:
            whole = self._loader.load_configuration(
                self._name, [*self._common, *groups], RunMode.RUN
            )
            plain = {str(key): value for key, value in _plain(whole).items() if key != "hydra"}
            chosen = whole.hydra.runtime.choices.get("problem")
            if chosen is None or not {"tuning", "problem"} <= plain.keys():
                raise InputError(
                    f"{self._name} takes the place of bnb-ray's: begin its defaults"
                    " list with `- bnb_ray`, and choose groups like `- override problem: gear`"
                )
            if isinstance(plain["problem"], dict):
                plain["problem"] = {"name": chosen, **plain["problem"]}
                if declared.is_declared(plain["problem"]) and (file := self._problem_file(chosen)):
                    declared.refuse_misread(file)
            self._composed[groups] = plain, whole
        return self._composed[groups]

    def _job(self, values: dict[str, Any]) -> tuple[jobs.Job, object]:
        """The job, and the `out` that its config gives."""
        named, whole = self._compose(values)
        file = self._problem_file(chosen := whole.hydra.runtime.choices["problem"])
        config = plans.with_values(
            named, {k: v for k, v in values.items() if not self._is_group(k)}
        )
        config.pop("experiment", None)
        # An experiment is merged after the groups, and would otherwise overrule the command line.
        if values.get("algorithm") in ALGORITHMS:
            config["algorithm"] = values["algorithm"]
        if "${" in repr(config):
            named, config = (_plain(OmegaConf.create(c), resolve=True) for c in (named, config))
        job = jobs.checked_job(config, named, str(file) if file else None)
        stating = {"problem": self._files.get(chosen, chosen)}
        stating |= {key: value for key, value in job.changes.items() if key.startswith("problem.")}
        stated_by = (*self._config_words, *itertools.starmap(words.override, stating.items()))
        return dataclasses.replace(job, stated_by=stated_by), config["out"]

    @property
    def launcher(self) -> str:
        return str(self._config.hydra.launcher._target_).rpartition(".")[2]

    def run(self) -> int:
        plan = self.plan
        out = plan.out or jobs.new_folder(plan.label)
        if plan.jobs[0].designs is not None:
            from bnb_ray.cli.evaluation import evaluate

            return evaluate(plan.jobs[0].with_settings(out=str(out)))
        if not plan.is_sweep:
            result = jobs.perform(plan.jobs[0].with_settings(out=str(out)))
            print(result)
            return jobs.exit_code(result)

        from bnb_ray.cli import job_array, sweeps

        sweep = sweeps.placed(plan.jobs, out)
        sweeps.prepare_folder(out)
        self._config.hydra.sweep.dir = str(out.absolute())
        if self.launcher == "BasicLauncher":
            codes = sweeps.in_turn(sweep)
        elif self.launcher == "JoblibLauncher":
            lanes = sweeps.lane_count(self._config.hydra.launcher.n_jobs, len(sweep))
            codes = sweeps.side_by_side(sweep, self._launch, lanes)
        else:
            here = self.launcher == "LocalLauncher"
            codes = job_array.scheduled(sweep, self._launch, out, here=here)
        return sweeps.concluded(codes, len(sweep), out)

    def _launch(self, work: Callable[[int], Any], count: int) -> list[Any]:
        if self._config.hydra.launcher.get("max_num_timeout") == 0 and not any(
            "max_num_timeout" in override for override in self._common
        ):
            self._config.hydra.launcher.max_num_timeout = REQUEUES
        if self.launcher == "SlurmLauncher":
            from bnb_ray.cli.job_array import prepare_submission

            prepare_submission(self._config.hydra.launcher)
        # A launcher composes the config anew for each job, from the overrides recorded here.
        overrides = self._config.hydra.overrides
        quoted = str(self._config.hydra.sweep.dir).replace("'", "\\'")
        overrides.hydra = [f"hydra.sweep.dir='{quoted}'"]
        launcher = Plugins.instance().instantiate_launcher(
            HydraContext(config_loader=self._loader, callbacks=Callbacks()),
            lambda config: work(config.part),
            self._config,
        )
        launched = launcher.launch([[f"+part={part}"] for part in range(count)], 0)
        return [job.return_value for job in launched]


def _plain(config: object, *, resolve: bool = False) -> dict[Any, Any]:
    plain = OmegaConf.to_container(config, resolve=resolve)
    if not isinstance(plain, dict):
        raise InputError("a config file holds a list: write lines of KEY: VALUE")
    return plain


def main(arguments: Sequence[str]) -> int:
    """Do what the command line asks, and return the exit code."""

    def act() -> int:
        options = _options(arguments)
        if options.help:
            print(usage.help_text(options.config_dir))
            return 0
        command = Command(arguments)
        if options.cfg:
            print(yaml.safe_dump_all(command.plan.configs(), sort_keys=False), end="")
            return 0
        return command.run()

    with handling(jobs.interrupt, SIGNALS):
        return jobs.reported(act)
