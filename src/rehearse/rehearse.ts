import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { withCreatedDatabase } from '../commands/create-database';
import { InputError, LockstepError, messageOf } from '../base/errors';
import { listMigrations, type MigrationFile } from '../files/folder';
import { formatDuration, listSome } from '../log/log';
import { refuseHalfApplied } from '../plan/checks';
import { findMigration, namesOf } from '../plan/plan';
import { isApplied } from '../plan/survey';
import { acquireLock } from '../run/lock';
import type { Run } from '../context/run';
import type { Position } from '../run/runner';
import { acceptedRules, SEVERITIES } from './findings';
import { describeLocks, markdownReport, openFindings, tally, type Verdict } from './report';
import { tablesIn } from './schema';
import { Stage } from './stage';
import { type Trial, tryMigration } from './trial';

const LEVELS = { error: 'error', warning: 'warn', note: 'info' } as const;

class FindingsError extends LockstepError {
  readonly exitCode = 8;
}

export async function rehearse(run: Run): Promise<void> {
  const { settings, log, outcome } = run;
  const files = listMigrations(settings, log);
  const verdicts: Verdict[] = [];
  // Before anything is created.
  const from = settings.from === undefined ? undefined : findMigration(files, settings.from);
  writeReport(run, verdicts);

  await withCreatedDatabase(run, async (database) => {
    const stage = new Stage(run, database, files);
    // Before the lock too, so that a rehearsal pointed at production holds up no deploy.
    await isScratch(run, stage);
    await acquireLock(run, database);
    const isEmpty = await isScratch(run, stage);

    const { migrations } = await stage.survey();
    refuseHalfApplied(migrations, settings);
    const start = from ? migrations.findIndex(({ file }) => file === from) + 1 : 0;
    const later = migrations.slice(start).flatMap((migration) => (isApplied(migration) ? [] : (migration.file ?? [])));
    verdicts.push(...later.map(({ name }) => ({ name })));

    try {
      if (isEmpty) await stage.rememberAsBare();
      await stage.apply(files.filter((file) => !later.includes(file)));
      await judgeEach(run, stage, files, later, verdicts);
    } finally {
      writeReport(run, verdicts);
    }
  });

  outcome.headline = tally(verdicts);
  const fatal = settings.failOn === 'warning' ? ['error', 'warning'] : ['error'];
  if (
    verdicts.some(
      (verdict) => !verdict.trial || openFindings(verdict).some(({ rule }) => fatal.includes(SEVERITIES[rule])),
    )
  ) {
    throw new FindingsError(
      `${outcome.headline}.`,
      'Correct the migrations, or accept a rule in one with a comment: lockstep:accept RULE',
    );
  }
}

async function isScratch({ settings }: Run, stage: Stage): Promise<boolean> {
  const tables = namesOf(tablesIn(await stage.schema()));
  if ((await stage.survey()).applied.length) tables.push(settings.table);
  if (tables.length && !settings.disposable) {
    throw new InputError(
      `The database has tables (${listSome(tables)}), and a rehearsal runs every undo for real.`,
      'Point it at an empty scratch database. If this one is a copy that may be ruined, add --disposable.',
    );
  }
  return tables.length === 0;
}

async function judgeEach(
  run: Run,
  stage: Stage,
  files: MigrationFile[],
  later: MigrationFile[],
  verdicts: Verdict[],
): Promise<void> {
  let isSound = true;
  for (const [at, file] of later.entries()) {
    const rebuild = (): Promise<void> => {
      run.log.info('rehearsal.rebuild', `Rebuilding the database, so that no earlier undo affects ${file.name}`, {
        migration: file.name,
      });
      return stage.rebuild(files.slice(0, files.indexOf(file)));
    };
    if (!isSound && !stage.canRebuild) {
      for (const { name } of later.slice(at)) {
        run.log.warn(
          'rehearsal.not-judged',
          `${name} was not judged: the undo of ${later[at - 1]!.name} spoilt this copy.`,
          { migration: name },
        );
      }
      return;
    }

    if (!isSound) await rebuild();
    let tried = await tryMigration(stage, file);
    // An earlier undo can also leave wrong rows, which no catalog shows.
    if (tried.error && at > 0 && isSound && stage.canRebuild) {
      tried = await rebuild().then(() => tryMigration(stage, file));
    }
    const { error, ...trial } = tried;

    const rules = acceptedRules(file);
    for (const unknown of rules.filter((rule) => !(rule in SEVERITIES))) {
      run.log.warn('setting.ignored', `${file.name} accepts "${unknown}", which is not a rule.`, {
        migration: file.name,
      });
    }
    for (const finding of trial.findings) finding.accepted = rules.includes(finding.rule);
    verdicts[at] = { name: file.name, trial: run.secrets.redactFields(trial) };
    if (error) throw error;
    logVerdict(run, file.name, trial, { index: at + 1, total: later.length });
    isSound = trial.isSound;
  }
}

function logVerdict({ log }: Run, migration: string, trial: Trial, position: Position): void {
  const { upSql: sql, undoSql, durationMs, locks, findings } = trial;
  const locked = describeLocks(trial);
  const message = `Rehearsed ${migration} (${formatDuration(durationMs)})${locked && `, which locks ${locked}`}`;
  log.info('rehearsal.done', message, { migration, durationMs, locks, sql, undoSql, ...position });

  for (const { rule, object, message, remedy, accepted } of findings) {
    const fields = { rule, severity: SEVERITIES[rule], migration, object };
    if (accepted) log.info('finding.accepted', `Accepted: ${rule}: ${message}`, fields);
    else log[LEVELS[fields.severity]]('finding', `${rule}: ${message}`, { ...fields, remedy });
  }
}

function writeReport({ settings }: Run, verdicts: Verdict[]): void {
  if (!settings.report) return;
  try {
    writeFileSync(resolve(settings.cwd, settings.report), markdownReport(verdicts));
  } catch (error) {
    throw new InputError(
      `Cannot write the report: ${messageOf(error)}`,
      'Give --report a file in a folder that this user may write to.',
    );
  }
}
