"""Work that a thousand commands in one process would repeat is done once, and copied."""

import copy
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path

from hydra._internal import config_loader_impl
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.defaults_list import Overrides, create_defaults_list
from hydra._internal.hydra import Hydra
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from omegaconf.base import Metadata

from ptrl.app.config.presets import CONF
from ptrl.data import embedded


def spare_hydra(patch):
    """Files are parsed, chosen and merged once. Each command's own values are still set anew."""
    load, get_mode = OmegaConf.load, Hydra.get_mode
    merge = ConfigLoaderImpl._compose_config_from_defaults_list
    parsed, modes, chosen, merged = {}, {}, {}, {}

    def load_once(file):
        if not hasattr(file, "read"):
            return load(file)
        if (text := file.read()) not in parsed:
            file.seek(0)
            parsed[text] = pickle.dumps(load(file))
        return pickle.loads(parsed[text])

    def get_mode_once(hydra, config_name, overrides):
        deciding = config_name, *(x for x in overrides if x.startswith(("experiment=", "hydra")))
        if deciding not in modes:
            modes[deciding] = get_mode(hydra, config_name, list(deciding[1:]))
        return modes[deciding]

    def choose_once(repo, config_name, overrides_list, **options):
        values = Overrides(repo, overrides_list).config_overrides
        groups = [x.input_line for x in overrides_list if x not in values]
        if (key := (_files_of(repo), config_name, *groups, *options.items())) not in chosen:
            chosen[key] = create_defaults_list(repo, config_name, overrides_list, **options)
        return replace(chosen[key], config_overrides=values)

    def merge_once(loader, defaults, repo):
        key = _files_of(repo), *((x.config_path, x.package, x.primary) for x in defaults)
        if key not in merged:
            merged[key] = pickle.dumps(merge(loader, defaults, repo))
        return pickle.loads(merged[key])

    patch.setattr(OmegaConf, "load", staticmethod(load_once))
    patch.setattr(Hydra, "get_mode", get_mode_once)
    patch.setattr(config_loader_impl, "create_defaults_list", choose_once)
    patch.setattr(ConfigLoaderImpl, "_compose_config_from_defaults_list", merge_once)
    # Each composition copies all of Hydra's own schemas, which it only reads.
    patch.setattr(ConfigStore, "__deepcopy__", lambda store, _: store, raising=False)
    patch.setattr(Metadata, "__deepcopy__", _copied_metadata, raising=False)


def _copied_metadata(metadata, memo):
    """Every value of a config has one, and copying them field by field is slow."""
    twin = object.__new__(type(metadata))
    vars(twin).update(vars(metadata), flags=metadata.flags.copy())
    twin.resolver_cache = metadata.resolver_cache.copy()
    for name, resolved in metadata.resolver_cache.items():
        twin.resolver_cache[name] = copy.deepcopy(resolved, memo)
    return twin


def _files_of(repo):
    """The folders that Hydra searches, with the content of those that a test may have edited."""
    folders = [Path(source.path) for source in repo.get_sources() if source.scheme() == "file"]
    files = [file for folder in folders if folder != CONF for file in folder.rglob("*.yaml")]
    return *folders, *((file, file.read_bytes()) for file in files if file.is_file())


def spare_the_sample(patch):
    """The embedded files are parsed once."""
    for name in ("solar_days_kw", "home_days_kw", "sessions"):
        read = cache(getattr(embedded, name))
        patch.setattr(embedded, name, lambda *step, read=read: copy.deepcopy(read(*step)))
