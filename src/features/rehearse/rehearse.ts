import { HalfAppliedError, InputError } from '../../base/errors';
import { withCreatedDatabase } from '../../commands/create-database';
import type { Run } from '../../context/run';
import { listMigrations, type MigrationFile } from '../../migrations/folder';
import { listSome } from '../../log/log';
import { BY_HAND, refuseHalfApplied } from '../../history/checks';
import { checkDirectives } from '../../history/phases';
import { findMigration, namesOf } from '../../history/plan';
import { isApplied } from '../../history/survey';
import { acquireLock } from '../../history/run-lock';
import { LiveDatabase } from '../../schema/live-database';
import { tablesIn } from '../../schema/schema';
import { withScratchServer, type Work } from '../../schema/scratch-server';
import { FindingsError } from '../findings/finding';
import { logFindings } from '../findings/log-findings';
import { type Result, writeReport } from '../findings/report';
import { type Branch, compareWithBase } from './base';
import { withBaseFolder } from './base-folder';
import { judgeEach } from './judge';
import { judgePhases } from './phases';
import { markdownReport } from './report';
import { RehearsalDatabase } from './rehearsal-database';
import { passes, tally, type Verdict } from './verdicts';

export async function rehearse(run: Run): Promise<void> {
  const { settings, log } = run;
  const files = listMigrations(settings, log);
  if (settings.base === undefined) return rehearseBranch(run, files, cutAt(files, settings.from));
  return withBaseFolder(settings, (dir) => rehearseBranch(run, files, compareWithBase(run, files, dir)));
}

/** Runs the work on a new scratch database under --scratch, and otherwise on the configured database. */
function withRehearsalDatabase(run: Run, work: Work<void>): Promise<void> {
  if (run.settings.scratch) return withScratchServer(run, (server) => server.withNew(work));
  return withCreatedDatabase(run, (database) => work(new LiveDatabase(run, database)));
}

async function rehearseBranch(run: Run, files: MigrationFile[], branch: Branch): Promise<void> {
  const { settings, log, outcome } = run;
  checkDirectives(branch.added, log);
  const verdictOn = ({ name }: MigrationFile, state: Verdict['state']): Verdict => ({
    name,
    state,
    findings: branch.findings.has(name) ? [branch.findings.get(name)!] : [],
  });
  const verdicts = branch.merged
    .filter(({ name }) => branch.findings.has(name))
    .map((file) => verdictOn(file, 'merged'));
  for (const { name, findings } of verdicts) logFindings(log, findings, { migration: name });
  report(run, 'not finished', verdicts);

  await withRehearsalDatabase(run, async (live) => {
    const scratch = await RehearsalDatabase.of(live, [...branch.merged, ...branch.added]);
    // The check for tables is made before the lock as well as after it. A rehearsal that is pointed at production by
    // mistake then fails without taking the lock, and holds up no deploy.
    await isScratch(run, scratch);
    if (!settings.scratch) await acquireLock(run, live.database);
    const isEmpty = await isScratch(run, scratch);

    const { migrations } = await scratch.survey();
    refuseHalfApplied(migrations, settings);
    const later = branch.added.filter((file) => !migrations.some((each) => each.file === file && isApplied(each)));
    const pending = later.map((file) => [file, verdictOn(file, 'not judged')] as const);
    verdicts.push(...pending.map(([, verdict]) => verdict));

    let result: Result = 'failed';
    try {
      if (isEmpty) await scratch.rememberAsBare();
      await applyMerged(scratch, branch, files);
      await judgeEach(run, scratch, pending);
      await judgePhases(run, scratch, pending);
      if (passes(verdicts, settings.failOn)) result = 'passed';
    } catch (error) {
      // The usual remedy says how to repair the database by hand, which is pointless for a rehearsal's database.
      if (error instanceof HalfAppliedError) {
        error.remedy = `${error.remedy.split(BY_HAND)[0]}Correct the migration, and rehearse on a new database.`;
      }
      throw error;
    } finally {
      report(run, result, verdicts);
    }
  });

  outcome.headline = tally(verdicts);
  if (passes(verdicts, settings.failOn)) return;
  throw new FindingsError(
    `${outcome.headline}.`,
    'Correct the migrations, or accept a rule in one with a comment: lockstep:accept RULE',
  );
}

function cutAt(files: MigrationFile[], from: string | undefined): Branch {
  const asked = from === undefined ? 0 : files.indexOf(findMigration(files, from)) + 1;
  const start = Math.max(asked, files.findLastIndex(({ isPruned }) => isPruned) + 1);
  return { merged: files.slice(0, start), added: files.slice(start), findings: new Map() };
}

async function applyMerged(
  scratch: RehearsalDatabase,
  { merged, added }: Branch,
  here: MigrationFile[],
): Promise<void> {
  try {
    await scratch.apply(merged);
  } catch (error) {
    if (!(error instanceof InputError) || merged.every((file) => here.includes(file))) throw error;
    // The base's version of a changed file lies outside the project's folder, and could not be loaded there, as when it
    // imports a helper. The project's own versions are applied instead.
    const standIns = here.filter((file) => !added.includes(file));
    scratch.files = [...standIns, ...added];
    await scratch.apply(standIns);
  }
}

async function isScratch({ settings }: Run, scratch: RehearsalDatabase): Promise<boolean> {
  const tables = namesOf(tablesIn(await scratch.schema()));
  if ((await scratch.survey()).applied.length) tables.push(settings.table);
  if (tables.length && !settings.disposable) {
    throw new InputError(
      `The database has tables (${listSome(tables)}), and a rehearsal runs every undo for real.`,
      'Point it at an empty scratch database. If this one is a copy that may be ruined, add --disposable.',
    );
  }
  return tables.length === 0;
}

function report({ settings }: Run, result: Result, verdicts: Verdict[]): void {
  writeReport(settings, () => markdownReport(result, verdicts));
}
