import { ConnectionError, messageOf } from '../../base/errors';
import type { Run } from '../../context/run';
import type { MigrationFile } from '../../migrations/folder';
import { formatDuration } from '../../log/log';
import { logFindings } from '../findings/log-findings';
import { acceptedRules, type Finding, SEVERITIES } from './findings/findings';
import type { RehearsalDatabase } from './rehearsal-database';
import { type Trial, tryMigration, type Unreleased } from './trial';
import { describeLocks, type Verdict } from './verdicts';

/** Tries each file and fills in its verdict. If an undo has spoilt the database, it is rebuilt for the next file. */
export async function judgeEach(
  run: Run,
  scratch: RehearsalDatabase,
  pending: (readonly [MigrationFile, Verdict])[],
): Promise<void> {
  const unreleased: Unreleased = {
    base: run.settings.base === undefined ? undefined : await scratch.schema(),
    relations: [],
    copied: [],
  };
  let isSound = true;
  for (const [at, [file, verdict]] of pending.entries()) {
    const obstacle = isSound ? undefined : await rebuildFor(run, scratch, file);
    if (obstacle) {
      return giveUp(
        run,
        pending.slice(at),
        `the undo of ${pending[at - 1]![0].name} spoilt the database, and ${obstacle}`,
      );
    }

    let tried = await tryMigration(scratch, file, unreleased);
    // The failure may be the fault of an earlier file's undo, which can leave wrong rows though the schema looks right.
    // So the file gets a second try on a rebuilt database.
    if (tried.error && at > 0 && isSound && !(await rebuildFor(run, scratch, file))) {
      tried = await tryMigration(scratch, file, unreleased);
    }
    const { error, ...trial } = tried;
    if (unreleased.base) {
      unreleased.relations.push(...trial.made);
      unreleased.copied.push(...trial.copied);
    }

    const rules = acceptedRules(file);
    for (const unknown of rules.filter((rule) => !Object.hasOwn(SEVERITIES, rule))) {
      run.log.warn('setting.ignored', `${file.name} accepts "${unknown}", which is not a rule.`, {
        migration: file.name,
      });
    }
    const findings = [...verdict.findings, ...trial.findings].map((each) =>
      inPhaseOf(file, { ...each, accepted: rules.includes(each.rule) }),
    );
    Object.assign(verdict, { state: error ? 'failed' : 'judged' }, run.secrets.redactFields({ trial, findings }));
    if (!error) logTrial(run, file.name, trial, { index: at + 1, total: pending.length });
    logFindings(run.log, verdict.findings, { migration: verdict.name });
    if (error) throw error;
    isSound = trial.isSound;
  }
}

function inPhaseOf({ isPostDeploy }: MigrationFile, finding: Finding): Finding {
  if (!finding.breaksOnlyOldCode) return finding;
  if (isPostDeploy) return { ...finding, accepted: true };
  const remedy = `${finding.remedy} If this release's code is ready for it, move it to a file with the comment: lockstep:post-deploy`;
  return { ...finding, remedy };
}

/** Rebuilds the database up to the file before this one. Returns the reason if that cannot be done. */
async function rebuildFor(
  { log, stop }: Run,
  scratch: RehearsalDatabase,
  file: MigrationFile,
): Promise<string | undefined> {
  if (!scratch.canRebuild) return 'a copy cannot be rebuilt';
  log.info('rehearsal.rebuild', `Rebuilding the database, so that no earlier undo affects ${file.name}`, {
    migration: file.name,
  });
  try {
    await scratch.rebuild(scratch.files.slice(0, scratch.files.indexOf(file)));
    return undefined;
  } catch (error) {
    stop.throwIfRequested();
    if (error instanceof ConnectionError) throw error;
    return `rebuilding it failed: ${messageOf(error).replace(/\.$/, '')}`;
  }
}

function giveUp(run: Run, rest: (readonly [MigrationFile, Verdict])[], why: string): void {
  for (const [{ name }, verdict] of rest) {
    run.log.warn('rehearsal.not-judged', `${name} was not judged: ${why}.`, { migration: name });
    logFindings(run.log, verdict.findings, { migration: verdict.name });
  }
}

function logTrial({ log }: Run, migration: string, trial: Trial, position: { index: number; total: number }): void {
  const { upSql: sql, undoSql, durationMs, locks } = trial;
  const locked = describeLocks(trial).join(', ');
  const message = `Rehearsed ${migration} (${formatDuration(durationMs)})${locked && `, which locks ${locked}`}`;
  log.info('rehearsal.done', message, { migration, durationMs, locks, sql, undoSql, ...position });
}
