"""The commands. Each signature declares its options, and each docstring is its help: a line, and then examples."""

import os
import sys
from contextlib import closing
from typing import Annotated, Literal

from mp3fix.cli import declaration, tasks
from mp3fix.cli import options as opt
from mp3fix.cli.declaration import Option
from mp3fix.cli.next_steps import after_validate
from mp3fix.cli.options import Folder, Inputs, Judging, Showing, Texts
from mp3fix.cli.run import Run
from mp3fix.cli.showing import show
from mp3fix.output.summary import Command, Summary
from mp3fix.rules.policy import check_obeyed
from mp3fix.storage.failures import failed_report
from mp3fix.storage.names import STANDARD_STREAM, is_url

_OUTPUT = Option(
    "Write to this file, into this folder (mirroring the tree), or to - for standard output.",
    ("--output", "-o"),
    "FILE|DIR|-",
    group=opt.WHERE,
)


def validate(
    *,
    inputs: Inputs,
    deep: opt.Deep = False,
    shallow: opt.Shallow = False,
    judging: Judging,
    showing: Showing,
    all_files: opt.AllFiles = False,
    scheduler: opt.Scheduler = None,
) -> int:
    """Check files and report what is wrong. Changes nothing.

    mp3fix validate music
    mp3fix validate music --format html > report.html
    mp3fix validate music --list damaged > wanted.txt
    """
    policy = judging.to_policy(deep, shallow)
    if policy.isolating_key:
        tasks.check_sandbox(policy)
    with Run(inputs, showing, policy, scheduler=scheduler, all_files=all_files) as run:
        summary = Summary(Command.VALIDATE)
        summary.is_shallow = policy.shallow
        summary.advice = lambda: after_validate(
            summary.conditions, inputs, judging, deep=deep, shallow=shallow, all_files=all_files
        )
        return show(run.map(tasks.Validation(policy).run, failed_report), run, summary)


def repair(
    *,
    inputs: Inputs,
    output: Annotated[str | None, _OUTPUT] = None,
    in_place: Annotated[
        bool, Option("Replace each file that needs repair, keeping FILE.bak.", group=opt.WHERE)
    ] = False,
    dry_run: opt.DryRun = False,
    backup_dir: opt.BackupDir = None,
    no_backup: Annotated[
        bool, Option("With --in-place, keep no original. That cannot be undone.", group=opt.WHERE)
    ] = False,
    keep_times: Annotated[
        bool, Option("Give each result its input's modification time.", group=opt.WHERE)
    ] = False,
    force: Annotated[
        bool, Option("Overwrite existing outputs; in place, replace read-only files.", group=opt.WHERE)
    ] = False,
    lossless: Annotated[
        bool,
        Option("Mute no audio and drop no tag value. Damaged files stay as they are.", group=opt.REPAIRS),
    ] = False,
    only: Annotated[Texts, opt.codes_option("Make only the repairs with this code.", opt.REPAIRS)] = (),
    skip: Annotated[Texts, opt.codes_option("Make no repair with this code.", opt.REPAIRS)] = (),
    copies: Annotated[
        Texts,
        Option(
            "Fill gaps and damaged frames from another copy, or a folder of copies. Repeatable.",
            ("--with",),
            "COPY",
            group=opt.REPAIRS,
        ),
    ] = (),
    mute: Annotated[
        Texts,
        Option(
            "Silence a passage of one file, such as 1:02.5-1:04. Repeatable.",
            metavar="FROM-TO",
            group=opt.REPAIRS,
        ),
    ] = (),
    no_conceal: Annotated[
        bool, Option("Do not mute damaged frames or insert silent ones.", group=opt.REPAIRS)
    ] = False,
    cbr: Annotated[
        bool,
        Option(
            "Repack VBR into the lowest constant bitrate that holds it, for exact seeking.", group=opt.PLAYERS
        ),
    ] = False,
    xing: Annotated[
        Literal["keep", "rebuild"],
        Option(
            "The Xing header: mend it, or write a fresh one with a seek table.",
            choices=("keep", "rebuild"),
            group=opt.PLAYERS,
        ),
    ] = "keep",
    id3v2: Annotated[
        Literal["keep", "2.3", "2.4"],
        Option("Convert the ID3v2 tag to this version.", choices=("keep", "2.3", "2.4"), group=opt.PLAYERS),
    ] = "keep",
    ape: Annotated[
        Literal["keep", "move", "remove"],
        Option(
            "The APE tag: mend it, move its values into ID3v2, or remove it.",
            choices=("keep", "move", "remove"),
            group=opt.PLAYERS,
        ),
    ] = "keep",
    unsync: Annotated[
        Literal["keep", "apply", "remove"],
        Option(
            "ID3v2 unsynchronisation: make flag and data agree, apply it for old players, or remove it.",
            choices=("keep", "apply", "remove"),
            group=opt.TAGS,
        ),
    ] = "keep",
    id3v1: Annotated[
        Literal["keep", "merge", "rebuild", "remove"],
        Option(
            "The ID3v1 block: mend it, merge it into ID3v2, rebuild it from ID3v2 or APE, or remove it.",
            choices=("keep", "merge", "rebuild", "remove"),
            group=opt.TAGS,
        ),
    ] = "keep",
    charset: Annotated[
        str | None,
        Option(
            'Rewrite as Unicode the "Latin-1" text that is really in NAME: utf-8, cp1251, gbk, shift_jis, ...',
            metavar="NAME",
            group=opt.TAGS,
        ),
    ] = None,
    discard_foreign: opt.DiscardForeign = False,
    deep: opt.Deep = False,
    judging: Judging,
    showing: Showing,
) -> int:
    """Repair files without re-encoding. Needs one of -o, --in-place and --dry-run.

    mp3fix repair song.mp3 -o fixed.mp3
    mp3fix repair music --dry-run
    mp3fix repair music --lossless --in-place --backup-dir originals
    mp3fix repair music --in-place --only 'xing.*'
    mp3fix repair song.mp3 --with old/song.mp3 -o fixed.mp3
    """
    from mp3fix import api
    from mp3fix.cli.writing import run_writing
    from mp3fix.model.conversions import Conversions
    from mp3fix.operations.treatment import InPlace, Treatment
    from mp3fix.repairing.options import RepairOptions

    if (output and in_place) or not (output or in_place or dry_run):
        raise ValueError("say where the result goes: one of -o FILE|DIR|-, --in-place and --dry-run")
    if no_backup and not in_place:
        raise ValueError("--no-backup goes with --in-place")
    if backup_dir is not None and (no_backup or output or not backup_dir or is_url(backup_dir)):
        raise ValueError(
            "--backup-dir takes a local folder, and goes with --in-place but not with --no-backup"
        )
    if keep_times and output and (output == STANDARD_STREAM or is_url(output)):
        raise ValueError("--keep-times needs a local output; a pipe or a URL cannot be given a time")
    if in_place:
        inputs.check_local("--in-place")
    choice = api.choice_of(opt.split_codes(only) if only else None, opt.split_codes(skip))
    conversions = Conversions(cbr, xing, id3v2, ape)
    options = RepairOptions(
        not no_conceal,
        unsync,
        id3v1,
        charset,
        choice,
        lossless,
        conversions=conversions,
        mute=api.passages_of(mute),
    )
    treatment = Treatment(
        options, judging.to_policy(deep), force, discard_foreign, keep_times, needs_a_copy=bool(copies)
    ).check()
    destination = InPlace(not no_backup, backup_dir) if in_place else output
    return run_writing(Command.REPAIR, treatment, inputs, showing, None if dry_run else destination, copies)


def scan(
    *,
    folder: Folder,
    quick: Annotated[
        bool, Option("Read only the files whose size or time has changed. Cannot see rot.")
    ] = False,
    oldest: Annotated[
        str | None,
        Option("As --quick, and also the files that were read longest ago, such as 10%.", metavar="SHARE"),
    ] = None,
    accept: Annotated[
        Texts,
        Option("Take this rotted file, or those in this folder, as it is now. Repeatable.", metavar="PATH"),
    ] = (),
    judging: Judging,
    showing: Showing,
) -> int:
    """Say what has changed or rotted in a library since its last scan. Changes no song.

    mp3fix scan music
    mp3fix scan music --oldest 10% --quiet
    """
    from mp3fix.catalogue.library import share_of
    from mp3fix.catalogue.survey import Reach
    from mp3fix.cli.library import run_scan

    reach = Reach(quick or oldest is not None, 0 if oldest is None else share_of(oldest), accept)
    return run_scan(folder, reach, judging.to_policy(), showing)


def restore(
    *,
    folder: Folder,
    backups: Annotated[
        Texts,
        Option("A backup of the library, however it is named or tagged. Repeatable.", ("--from",), "BACKUP"),
    ],
    backup_dir: opt.BackupDir = None,
    dry_run: opt.DryRun = False,
    showing: Showing,
) -> int:
    """Restore rotted, altered and damaged files from a backup. Keeps their tags, and inserts no silence.

    mp3fix restore music --from /mnt/backup/music --dry-run
    mp3fix restore music --from /mnt/backup --from /media/phone
    """
    from mp3fix.cli.library import run_restore

    return run_restore(folder, backups, backup_dir, dry_run, showing)


def duplicates(
    *,
    folder: Folder,
    format: Annotated[str, Option("How the groups are printed.", choices=("text", "jsonl", "csv"))] = "text",
    quiet: Annotated[bool, Option("No progress or summary.", ("--quiet", "-q"))] = False,
) -> int:
    """Group the files that have the same audio, whatever their tags. Deletes nothing.

    mp3fix duplicates music
    """
    from mp3fix.cli.library import run_duplicates

    return run_duplicates(folder, Showing(format, quiet=quiet))


def undo(
    *,
    inputs: Inputs,
    backup_dir: opt.BackupDir = None,
    dry_run: opt.DryRun = False,
    force: Annotated[
        bool, Option("Also overwrite files that were edited since their repair. The edits are lost.")
    ] = False,
    showing: Showing,
) -> int:
    """Put back the originals that repair --in-place kept.

    mp3fix undo music --dry-run
    mp3fix undo music --backup-dir originals
    """
    from mp3fix.cli.backups import run_on_backups

    return run_on_backups(Command.UNDO, inputs, showing, backup_dir, dry_run, force)


def drop_backups(
    *,
    inputs: Inputs,
    backup_dir: opt.BackupDir = None,
    dry_run: opt.DryRun = False,
    force: Annotated[
        bool, Option("Also delete the originals of files that were edited since their repair.")
    ] = False,
    showing: Showing,
) -> int:
    """Delete the originals that repair kept and recorded, where the repaired file is still as it was written.

    mp3fix drop-backups music --dry-run
    mp3fix drop-backups music --backup-dir originals
    """
    from mp3fix.cli.backups import run_on_backups

    return run_on_backups(Command.DROP_BACKUPS, inputs, showing, backup_dir, dry_run, force)


def split(
    *,
    inputs: Inputs,
    output: Annotated[str, Option("The folder for the parts.", ("--output", "-o"), "DIR")],
    dry_run: opt.DryRun = False,
    force: opt.Overwrite = False,
    judging: Judging,
    showing: Showing,
) -> int:
    """Write one file for each part of a joined file, and for each change of format.

    mp3fix split album.mp3 -o tracks
    """
    from mp3fix.cli.output_folder import without_clashes
    from mp3fix.cli.writing import Splitting, failed_result

    if output in ("", STANDARD_STREAM) or is_url(output):
        raise ValueError("-o needs a local folder")
    task = Splitting(output, judging.to_policy(), force, dry_run)
    check_obeyed(task.policy, "split")
    with Run(inputs, showing, task.policy, (output,)) as run:
        items = run.inputs()
        if force and not dry_run:
            items = without_clashes(items, output, by_stem=True)
        return show(run.map(task.run, failed_result, items), run, Summary(Command.SPLIT, dry_run))


def sanitize(
    *,
    inputs: Inputs,
    output: Annotated[str, _OUTPUT],
    no_pictures: Annotated[bool, Option("Drop all pictures.")] = False,
    no_tags: Annotated[bool, Option("Drop all tags.")] = False,
    force: opt.Overwrite = False,
    discard_foreign: opt.DiscardForeign = False,
    policy: opt.PolicyFile = None,
    limit: opt.LimitValues = (),
    showing: Showing,
) -> int:
    """Rebuild untrusted files from checked audio and known-good metadata alone.

    mp3fix sanitize upload.mp3 -o safe.mp3
    mp3fix sanitize uploads -o safe --no-pictures
    """
    from mp3fix.cli.writing import run_writing
    from mp3fix.operations.treatment import Treatment
    from mp3fix.sanitizing.options import SanitizeOptions

    if not output:
        raise ValueError("-o needs a file, a folder or -")
    rules = Judging(policy=policy, limit=limit).to_policy()
    options = SanitizeOptions(rules.keep_tags and not no_tags, rules.keep_pictures and not no_pictures)
    return run_writing(
        Command.SANITIZE, Treatment(options, rules, force, discard_foreign).check(), inputs, showing, output
    )


def gate(
    *,
    inputs: Inputs,
    accept: Annotated[str, Option("The folder or URL for accepted files.", metavar="DIR")],
    reject: Annotated[str, Option("The folder or URL for rejected files and their reasons.", metavar="DIR")],
    settle: Annotated[
        float | None,
        Option(
            "Leave a file for later if it changed within so many seconds.",
            metavar="SECONDS",
            default_text="0, or 2 with --watch; 60 if --move or --watch suspects a writer",
        ),
    ] = None,
    move: Annotated[bool, Option("Remove each input once all that it held is safely stored.")] = False,
    replace: Annotated[bool, Option("Let a new version of an input supersede its earlier output.")] = False,
    watch: Annotated[bool, Option("Keep going until stopped, and take files as they settle.")] = False,
    allow_weaker: Annotated[
        bool, Option("Let the policy keep what was removed from the accept folder's files so far.")
    ] = False,
    all_files: opt.AllFiles = False,
    journal: Annotated[
        str | None,
        Option(
            "Where verdicts are kept for resuming.", metavar="FILE", default_text="inside the reject folder"
        ),
    ] = None,
    deep: Annotated[bool, Option("Read all the audio, as the gate always does.", group=opt.VERDICT)] = False,
    judging: Judging,
    showing: Showing,
    scheduler: opt.Scheduler = None,
) -> int:
    """Sort files into accepted and rejected, in isolated workers. Run it again to resume.

    mp3fix gate incoming --accept clean --reject refused
    mp3fix gate drop --accept clean --reject refused --watch --move
    """
    from mp3fix.gating import TASK_MODULES
    from mp3fix.workers.calls import workers_for

    policy = judging.to_policy(deep)
    if len(inputs.paths) == 1 and os.path.isfile(inputs.paths[0]) and not (scheduler or inputs.files_from):
        # One file needs no pool, and its worker can start while this process loads the gate.
        workers_for(policy, *TASK_MODULES).start_one()
    from mp3fix.gating.gate import Gate, GateOptions

    options = GateOptions(accept, reject, policy, journal, settle, move, replace, watch)
    options = options._replace(allow_weaker=allow_weaker)
    options.check(inputs.paths)
    if watch and inputs.files_from:
        raise ValueError("--watch takes folders, not --files-from")
    shared = options.own_folder if scheduler else None
    with Run(inputs, showing, options.policy, (accept, reject), scheduler, all_files, False, shared) as run:
        options = options._replace(accept=run.for_workers(accept), reject=run.for_workers(reject))
        summary = Summary(Command.GATE, is_watching=watch)
        tasks.check_sandbox(options.policy)
        with (
            closing(Gate(options, run.finder, *run.executor())) as at_work,
            closing(at_work.records(run.inputs, paths=inputs.paths)) as records,
        ):
            summary.passed_over = lambda: (run.finder.selection.skipped, at_work.unsettled)
            return show(records, run, summary)


def inspect(
    *,
    inputs: Inputs,
    format: Annotated[str, Option("How the result is printed.", choices=("text", "jsonl"))] = "text",
    shallow: opt.Shallow = False,
    limit: opt.LimitValues = (),
) -> int:
    """Show each file's stream properties, tags and map of spans.

    mp3fix inspect song.mp3
    mp3fix inspect album --format jsonl
    """
    policy = Judging(limit=limit).to_policy(shallow=shallow)
    with Run(inputs, Showing(format, quiet=True), policy) as run:
        return show(run.map(tasks.Inspecting(policy).run, failed_report), run, Summary(Command.INSPECT))


def explain(
    *,
    code: Annotated[
        str | None,
        Option(
            "A code such as xing.frame-count, or a pattern such as 'xing.*'.",
            metavar="CODE",
            complete=opt.complete_code,
            is_positional=True,
        ),
    ] = None,
) -> int:
    """Explain a code, or list all codes.

    mp3fix explain stream.junk
    mp3fix explain 'id3v2.*'
    """
    from mp3fix.output import rules_page as explanations
    from mp3fix.rules.codes import matching, rule_for

    rules = map(rule_for, matching(code)) if code else ()
    sys.stdout.write(("\n\n".join(map(explanations.explain, rules)) or explanations.listing()) + "\n")
    return 0


COMMANDS: dict[str, declaration.Command] = {
    command.__name__.replace("_", "-"): command
    for command in (
        *(validate, repair, scan, restore, duplicates, undo, drop_backups),
        *(split, sanitize, gate, inspect, explain),
    )
}
