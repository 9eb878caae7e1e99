import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { HalfAppliedError, InputError, LockstepError, messageOf } from '../../base/errors';
import { withCreatedDatabase } from '../../commands/create-database';
import type { Run } from '../../context/run';
import { listMigrations, type MigrationFile } from '../../migrations/folder';
import { listSome } from '../../log/log';
import { BY_HAND, refuseHalfApplied } from '../../history/checks';
import { findMigration, namesOf } from '../../history/plan';
import { isApplied } from '../../history/survey';
import { acquireLock } from '../../history/run-lock';
import { type Branch, compareWithBase } from './base';
import { judgeEach, logFindings } from './judge';
import { markdownReport, type Result } from './report';
import { tablesIn } from './catalog/schema';
import { ScratchDatabase } from './scratch-database';
import { passes, tally, type Verdict } from './verdicts';

class FindingsError extends LockstepError {
  readonly exitCode = 8;
}

export async function rehearse(run: Run): Promise<void> {
  const { settings, log, outcome } = run;
  const files = listMigrations(settings, log);
  // Before anything is created.
  const branch = settings.base === undefined ? cutAt(files, settings.from) : compareWithBase(run, files);
  const verdictOn = ({ name }: MigrationFile, state: Verdict['state']): Verdict => ({
    name,
    state,
    findings: branch.findings.has(name) ? [branch.findings.get(name)!] : [],
  });
  const verdicts = branch.merged
    .filter(({ name }) => branch.findings.has(name))
    .map((file) => verdictOn(file, 'merged'));
  for (const verdict of verdicts) logFindings(run, verdict);
  writeReport(run, 'not finished', verdicts);

  await withCreatedDatabase(run, async (database) => {
    const scratch = await ScratchDatabase.of(run, database, [...branch.merged, ...branch.added]);
    // Before the lock too, so that a rehearsal pointed at production holds up no deploy.
    await isScratch(run, scratch);
    await acquireLock(run, database);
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
      if (passes(verdicts, settings.failOn)) result = 'passed';
    } catch (error) {
      // Nobody repairs a scratch database.
      if (error instanceof HalfAppliedError) {
        error.remedy = `${error.remedy.split(BY_HAND)[0]}Correct the migration, and rehearse on a new database.`;
      }
      throw error;
    } finally {
      writeReport(run, result, verdicts);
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
  const start = from === undefined ? 0 : files.indexOf(findMigration(files, from)) + 1;
  return { merged: files.slice(0, start), added: files.slice(start), findings: new Map() };
}

async function applyMerged(scratch: ScratchDatabase, { merged, added }: Branch, here: MigrationFile[]): Promise<void> {
  try {
    await scratch.apply(merged);
  } catch (error) {
    if (!(error instanceof InputError) || merged.every((file) => here.includes(file))) throw error;
    // The base's copy of a changed file cannot be loaded where it lies, so what is here has to stand in.
    const standIns = here.filter((file) => !added.includes(file));
    scratch.files = [...standIns, ...added];
    await scratch.apply(standIns);
  }
}

async function isScratch({ settings }: Run, scratch: ScratchDatabase): Promise<boolean> {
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

function writeReport({ settings }: Run, result: Result, verdicts: Verdict[]): void {
  if (!settings.report) return;
  try {
    writeFileSync(resolve(settings.cwd, settings.report), markdownReport(result, verdicts));
  } catch (error) {
    throw new InputError(
      `Cannot write the report: ${messageOf(error)}`,
      'Give --report a file in a folder that this user may write to.',
    );
  }
}
