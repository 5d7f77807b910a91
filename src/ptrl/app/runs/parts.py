"""A portfolio's run as several jobs. Each scores its share of the sites, and the last pools all."""

import logging
from collections.abc import Callable
from contextlib import ExitStack

from ptrl.app.config.plugins import Agent, fit
from ptrl.app.config.schema import Config
from ptrl.app.runs.folder import Manifest, RunFolder
from ptrl.app.runs.identity import Identity
from ptrl.app.runs.log import start_tracking
from ptrl.app.runs.setup import Setup
from ptrl.app.runs.site_scoring import learns_anything, options_of, score_sites
from ptrl.app.runs.sweep import SweepJob
from ptrl.app.runs.training import deployed, training_with
from ptrl.errors import InputError
from ptrl.reporting.words import counted

log = logging.getLogger(__name__)


def check_parts(config: Config, agent: Agent, *, has_folder: bool) -> None:
    """Refuses parts that would not meet in one folder, or would each train a policy."""
    if not config.portfolio or config.portfolio.parts == 1:
        return
    if learns_anything(config, agent) or config.train.scenario:
        raise InputError(
            "portfolio.parts splits the scoring, and each part would train a policy of its own. "
            "Train once, with test.episodes=0 output_dir=trained. Then split a run of agent=saved "
            "agent.path=trained."
        )
    if not has_folder:
        raise InputError(
            "The parts of a run must share a folder. Sweep them with -m, or give each the same "
            "output_dir."
        )


def do_part(
    setup: Setup,
    identity: Identity,
    folder: RunFolder,
    sweep: SweepJob | None,
    claim_folder: Callable[[], Manifest],
) -> bool:
    """Whether all sites are done once this part's are. It holds the folder only at its ends."""
    config = setup.config
    with ExitStack() as tracking:
        with folder.held(wait=True):
            if not config.overwrite and folder.holds_finished(identity.run_id):
                return True
            claim = claim_folder()
            tracking.enter_context(start_tracking(claim.folder_id, config, identity, sweep))
            folder.begin(claim)
        policy = fit(setup.agent, setup.scenario, training_with(config, setup.validate))
        policy = deployed(policy, setup.scenario, config.household.driver.caution)
        splits = score_sites(setup, policy, identity, folder).values()
    with folder.held(wait=True):
        left = sum(not split.files.has(entry) for split in splits for entry in split.entries)
        if not left or folder.holds_finished(identity.run_id):
            return True
    options = options_of(setup)
    log.info(
        f"Part {options.part} is done, and other parts have {counted(left, 'site')} left. The "
        f"last to end pools them in {folder.path}"
    )
    return False
