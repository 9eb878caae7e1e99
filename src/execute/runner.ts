import { setImmediate as nextTurn } from 'node:timers/promises';
import { Umzug } from 'umzug';
import type { Database } from '../history/database';
import { fieldOf, HistoryMismatchError, ignore, LockstepError } from '../base/errors';
import { cannotLoad, type Direction, Loader } from '../migrations/loader';
import { stemOf } from '../migrations/names';
import { chooseSequelize, type SequelizeCopy } from '../migrations/sequelize-copy';
import { formatDuration, listSome, withProgress } from '../log/log';
import { howToRunAgain } from '../history/checks';
import { isApplied, type Migration, type Survey } from '../history/survey';
import { Attempt, type Step } from './attempt';
import type { Accompany } from './interceptor';
import { Backoff, TableBusyError } from '../context/backoff';
import type { Run } from '../context/run';
import { DeferredSettings } from './deferred-settings';
import { BLUEBIRD_SETTLES_MS, lendBluebird } from './legacy-promises';
import { SequelizeAdapter } from './sequelize-adapter';

export interface Plan {
  survey: Survey;
  direction: Direction;
  migrations: Migration[];
}

export interface StepResult {
  name: string;
  durationMs: number;
  /** Why a crash inside it would have needed a person. */
  notAtomic?: string;
}

/** For the count on a terminal. */
export interface Position {
  index: number;
  total: number;
}

// One answer of the history's serves a few quick files, where none of them can have changed it.
const ANSWER_LASTS = { ms: 100, files: 20 };

const WORDS = {
  up: { doing: 'applying', done: 'applied', Doing: 'Applying', Done: 'Applied' },
  down: { doing: 'reverting', done: 'reverted', Doing: 'Reverting', Done: 'Reverted' },
} as const;

/** Carries out a plan. The caller holds the run lock, and took the survey under it. */
export async function runPlan(run: Run, database: Database, plan: Plan, accompany?: Accompany): Promise<StepResult[]> {
  const copy = chooseSequelize(run.settings.dir, run.settings.cwd);
  const forgetBluebird = copy.olderVersion ? lendBluebird(copy, run) : ignore;
  const deferred = new DeferredSettings(database.engine.librarySettings);
  try {
    // Importing a whole application can block the event loop for long.
    await database.engine.work.configure(true);
    const loading = loadSteps(run, database, copy, plan, deferred);
    const steps = await withProgress(run.log, () => 'loading the migrations', {}, loading);
    await database.store.prepare(plan.survey, plan.migrations);
    return await new Runner(run, database, copy, deferred, accompany).drive(plan.direction, steps);
  } finally {
    deferred.applyRest();
    forgetBluebird();
    copy.release();
  }
}

/** Every file is loaded and checked before the first one runs. */
async function loadSteps(
  { settings, stop, log }: Run,
  { engine }: Database,
  copy: SequelizeCopy,
  { direction, migrations, survey }: Plan,
  deferred: DeferredSettings,
): Promise<Step[]> {
  const loader = new Loader(settings.dir, settings.target.dialect, copy, engine.tables);
  const steps: Step[] = [];
  const withoutDown: string[] = [];
  for (const migration of migrations) {
    const script = await stop.unlessRequested(loader.load(migration.file!, direction));
    await nextTurn();
    try {
      stop.throwIfCrashed();
    } catch (error) {
      throw cannotLoad(migration.file!, error);
    }
    stop.throwIfRequested();
    if (script?.externalAccess) deferred.noteChangesBy(migration.name);
    if (script?.isEmpty && direction === 'up') {
      const isRecorded = !settings.isUntracked || settings.seederPlace.storage === 'json';
      log.warn('file.empty', `${migration.name} is empty${isRecorded ? ', and will be recorded as applied' : ''}.`, {
        migration: migration.name,
        remedy: isRecorded ? `If you fill it in later, ${howToRunAgain(migration.name, settings)}.` : undefined,
      });
    }
    const { umzugName = '' } = script ?? {};
    if (
      direction === 'up' &&
      survey.migrations.some(({ stem, state }) => state === 'missing' && stem === stemOf(umzugName))
    ) {
      throw new HistoryMismatchError(
        `${migration.name} calls itself ${umzugName}, and the history has that name.`,
        `Rename the file to ${stemOf(umzugName)}, keeping its extension.`,
        { migration: migration.name },
      );
    }
    if (script) steps.push({ migration, direction, script, settlesMs: copy.olderVersion && BLUEBIRD_SETTLES_MS });
    else withoutDown.push(migration.name);
  }
  if (withoutDown.length) {
    throw new HistoryMismatchError(
      `Cannot undo ${listSome(withoutDown)}: there is no "down".`,
      'Add one (for SQL, a NAME.down.sql). It may be empty, if you revert the change by hand.',
      { migration: withoutDown[0] },
    );
  }
  return steps;
}

class Runner {
  private readonly bridge: SequelizeAdapter;
  private readonly results: StepResult[] = [];
  private current?: Attempt;
  private answer = { until: 0, upTo: 0 };

  constructor(
    private readonly run: Run,
    private readonly database: Database,
    private readonly copy: SequelizeCopy,
    private readonly deferred: DeferredSettings,
    private readonly accompany?: Accompany,
  ) {
    this.bridge = new SequelizeAdapter(run, database, copy);
  }

  /** Umzug gets the plan a file at a time, with the history as it is by then: an earlier file may have changed it. */
  async drive(direction: Direction, steps: Step[]): Promise<StepResult[]> {
    let step: Step;
    let position: Position;
    const perform = (): Promise<void> => this.perform(step, position);
    const record = (): Promise<void> => this.record(direction, position);
    const umzug = new Umzug({
      migrations: () => [{ name: step.migration.name, up: perform, down: perform }],
      storage: {
        executed: () => Promise.resolve(isApplied(step.migration) ? [step.migration.name] : []),
        logMigration: record,
        unlogMigration: record,
      },
      logger: undefined,
    });

    await this.bridge.learnTypes();
    this.deferred.holdBack();
    for (const [at, next] of steps.entries()) {
      [step, position] = [next, { index: at + 1, total: steps.length }];
      const { name: migration } = step.migration;
      this.deferred.applyChangesBy(migration);
      await this.askHistory(steps, at);
      const done = await umzug[direction]({ migrations: [migration], rerun: 'SKIP' }).catch((error) => {
        throw error instanceof LockstepError ? error : (fieldOf(error, 'cause') ?? error);
      });
      if (done.length) continue;
      const message = `Skipped ${migration}: the history now shows it as ${WORDS[direction].done}`;
      this.run.log.info('migration.skipped', message, { migration, ...position });
    }
    this.run.stop.throwIfCrashed();
    return this.results;
  }

  private async askHistory(steps: Step[], at: number): Promise<void> {
    const { until, upTo } = this.answer;
    if (performance.now() < until && at < upTo && !this.current?.books.mayHaveChanged) return;
    this.answer = { until: performance.now() + ANSWER_LASTS.ms, upTo: at + ANSWER_LASTS.files };
    await this.database.store.refresh(...steps.slice(at, this.answer.upTo).map(({ migration }) => migration));
  }

  private async perform(step: Step, position: Position): Promise<void> {
    const { log, stop } = this.run;
    const { name: migration, file } = step.migration;
    const { doing, Doing } = WORDS[step.direction];
    const backoff = new Backoff(this.run, migration);
    stop.throwIfRequested();
    log.info('migration.start', `${Doing} ${migration}`, { migration, direction: step.direction, ...position });

    for (;;) {
      const attempt = (this.current = new Attempt(this.run, this.database, step, this.accompany));
      const call = (): unknown => {
        const queryInterface = this.bridge.queryInterfaceFor(attempt, file!.path);
        attempt.companion.given?.(queryInterface);
        return step.script.run(queryInterface, this.copy.Sequelize);
      };
      try {
        const performing = attempt.perform(call).catch((error) => attempt.abandon(error));
        return await withProgress(log, () => `${doing} ${migration}`, { migration }, performing);
      } catch (error) {
        if (!(error instanceof TableBusyError)) throw error;
        if (error.isGivingWay && attempt.loops.mayRerun && attempt.standing.wish !== 'always') {
          const gaveWay = 'another session is waiting for its locks';
          const message = `${migration} was rolled back, and runs again without a transaction: ${gaveWay}`;
          log.info('transaction.ended', message, { migration, cancelled: true });
          stop.throwIfRequested();
          step = { ...step, script: await step.script.reload!(), gaveWay };
          continue;
        }
        const mayReplay = !error.isFinal && attempt.standing.mayReplay;
        const pause = mayReplay ? backoff.nextPause(error, 'migration') : undefined;
        if (pause === undefined) throw error;
        await stop.sleep(pause);
        stop.throwIfRequested();
        step = { ...step, script: await step.script.reload!() };
      }
    }
  }

  private async record(direction: Direction, position: Position): Promise<void> {
    const attempt = this.current!;
    setImmediate(() => this.bridge.prepareNext());
    await attempt.record().catch((error) => attempt.abandon(error));
    this.database.store.recorded(attempt.step.migration, direction === 'up');
    const { name: migration, durationMs } = attempt;
    const { done, Done } = WORDS[direction];
    const notAtomic = attempt.mark.isDurable ? attempt.notAtomic : undefined;
    this.results.push({ name: migration, durationMs, notAtomic });
    this.run.outcome[done].push(migration);
    const fields = { migration, durationMs, atomic: !attempt.mark.isDurable, ...position };
    this.run.log.info(`migration.${done}`, `${Done} ${migration} (${formatDuration(durationMs)})`, fields);
  }
}
