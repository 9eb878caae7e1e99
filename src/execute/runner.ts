import { setImmediate as nextTurn } from 'node:timers/promises';
import { fieldOf, HalfAppliedError, ignore, LockstepError } from '../base/errors';
import { timeLimits } from '../base/time-limits';
import type { Run } from '../context/run';
import type { Database } from '../history/database';
import { isApplied } from '../history/survey';
import { formatDuration, withProgress } from '../log/log';
import type { Direction } from '../migrations/loader';
import { chooseSequelize, type SequelizeCopy } from '../migrations/sequelize-copy';
import { QueryParser } from '../sql/query-parser';
import { Attempt, type RunContext } from './attempt';
import type { BatchTools, RunBackfill } from './backfills';
import { DeferredSettings } from './deferred-settings';
import type { Intercept } from './interceptor';
import { lendBluebird } from './legacy-promises';
import { loadSteps } from './load-steps';
import { AWAITED_NOTES } from './mark';
import { OtherDatabases } from './other-databases';
import { SequelizeAdapter } from './sequelize-adapter';
import type { Plan, Step } from './step';
import { loadUmzug } from './umzug';
import { Waiting } from './waiting';

export interface StepResult {
  name: string;
  durationMs: number;
  /** Why a crash inside it would have needed a person. */
  notAtomic?: string;
}

// One read of the history is reused for a few quick files, as long as none of them can have changed it.
const ANSWER_LASTS = { ms: 100, files: 20 };

const WORDS = {
  up: { doing: 'applying', done: 'applied', Doing: 'Applying', Done: 'Applied' },
  down: { doing: 'reverting', done: 'reverted', Doing: 'Reverting', Done: 'Reverted' },
} as const;

/**
 * Carries out a plan. The caller holds the run lock, and took the survey under it.
 * @param runBackfill gives a backfill its cursor. Without it, such a file runs as the plain loop that it is under sequelize-cli.
 */
export async function runPlan(
  run: Run,
  database: Database,
  plan: Plan,
  intercepts: Intercept[] = [],
  runBackfill?: RunBackfill,
): Promise<StepResult[]> {
  const { settings, log } = run;
  const { engine, store } = database;
  // Loading a file may import a whole application, which blocks the event loop and so the heartbeat.
  await engine.sessionDriver.configure(true);
  // Loading the analysis queries the server and compiles the parser. One turn of the event loop lets both start, so
  // that they go on while Node loads Sequelize.
  const analysis = engine.loadAnalysis();
  await Promise.race([analysis, nextTurn()]);
  const copy = chooseSequelize(settings.dir, settings.cwd);
  const forgetBluebird = copy.olderVersion ? lendBluebird(copy, run) : ignore;
  const deferred = new DeferredSettings(engine.librarySettings);
  const others = new OtherDatabases(run, engine, copy);
  try {
    const parser = new QueryParser(settings.target.dialect, await analysis);
    const steps = await withProgress(
      log,
      () => 'loading the migrations',
      {},
      loadSteps(run, database, copy, plan, { deferred, others }),
    );
    await store.prepare(plan.survey, plan.migrations);
    const sharedMs = (plan.isScratch ?? (await engine.tables.areAlone?.())) ? Infinity : timeLimits.sharedTransaction;
    const context = {
      run,
      database,
      parser,
      sharedMs,
      waiting: new Waiting(settings),
      awaitedNotes: { left: AWAITED_NOTES },
    };
    const adapter = new SequelizeAdapter(run, database, copy);
    const tools: BatchTools = {
      ...{ context, survey: plan.survey, Sequelize: copy.Sequelize, others },
      guards: intercepts.filter(({ guardsBatches }) => guardsBatches),
      queryInterfaceFor: (attempt) => adapter.queryInterfaceFor(attempt),
    };
    const backfill = runBackfill && ((step: Step) => runBackfill(step, tools));
    return await new Runner(context, steps, copy, adapter, deferred, intercepts, backfill).drive(plan.direction);
  } finally {
    others.release();
    deferred.applyRest();
    forgetBluebird();
    copy.release();
  }
}

class Runner {
  private readonly results: StepResult[] = [];
  /** The file that has run and is yet to be recorded, and its place in the plan. */
  private current?: { attempt: Attempt; index: number };
  private answer = { until: 0, upTo: 0 };

  constructor(
    private readonly context: RunContext,
    private readonly steps: Step[],
    private readonly copy: SequelizeCopy,
    private readonly adapter: SequelizeAdapter,
    private readonly deferred: DeferredSettings,
    private readonly intercepts: Intercept[],
    private readonly backfill?: (step: Step) => ReturnType<RunBackfill>,
  ) {}

  /** Umzug goes through the plan, with the history as its storage. */
  async drive(direction: Direction): Promise<StepResult[]> {
    const migrations = this.steps.map(({ migration }, at) => {
      const perform = (): Promise<void> => this.perform(at);
      return { name: migration.name, up: perform, down: perform };
    });
    const executed = this.steps.flatMap(({ migration }) => (isApplied(migration) ? migration.name : []));
    const record = (): Promise<void> => this.record();
    const storage = { executed: () => Promise.resolve(executed), logMigration: record, unlogMigration: record };

    await this.adapter.learnTypes();
    this.deferred.holdBack();
    const Umzug = loadUmzug();
    const umzug = new Umzug({ migrations, storage, logger: undefined });
    await umzug[direction]({ migrations: migrations.map(({ name }) => name), rerun: 'SKIP' }).catch((error) => {
      throw error instanceof LockstepError ? error : (fieldOf(error, 'cause') ?? error);
    });
    this.context.run.stop.throwIfCrashed();
    return this.results;
  }

  private async perform(at: number): Promise<void> {
    const { log, stop } = this.context.run;
    const planned = this.steps[at]!;
    const { direction } = planned;
    const { doing, Doing, done } = WORDS[direction];
    const { name: migration } = planned.migration;
    const fields = { migration, index: at + 1, total: this.steps.length };
    this.deferred.applyChangesBy(migration);
    // Umzug asks its storage only once, but an earlier file may have changed the history since.
    await this.askHistory(at);
    const skip = (): void =>
      log.info('migration.skipped', `Skipped ${migration}: the history now shows it as ${done}`, fields);
    if (isApplied(planned.migration) === (direction === 'up')) return skip();
    stop.throwIfRequested();
    log.info('migration.start', `${Doing} ${migration}`, { ...fields, direction });
    const step = await this.afterBatches(planned);
    if (!step) return skip();

    const attempt = new Attempt(this.context, step, this.intercepts);
    const performing = attempt.perform(() => {
      const queryInterface = this.adapter.queryInterfaceFor(attempt);
      attempt.context.interceptor.given(queryInterface);
      return step.script.run(queryInterface, this.copy.Sequelize);
    });
    await withProgress(
      log,
      () => `${doing} ${migration}`,
      { migration },
      performing.catch((error) => this.abandon(attempt, error)),
    );
    if (attempt.context.guard.mayHaveChanged) this.answer.until = 0;
    this.current = { attempt, index: fields.index };
  }

  /** Runs a backfill's batches, and gives the step that records it. Any other step is given back as it is. */
  private async afterBatches(step: Step): Promise<Step | undefined> {
    if (!this.backfill || !step.script.backfill || step.direction === 'down') return step;
    const rest = await this.backfill(step).catch((error) => this.recordFailure(step, error));
    // The backfill has let go of the run lock, so other runners may have changed the history meanwhile.
    this.answer.until = 0;
    return rest;
  }

  private abandon(attempt: Attempt, thrown: unknown): Promise<never> {
    return attempt.abandon(thrown).catch((error) => this.recordFailure(attempt.context.step, error));
  }

  /** Records the failure, and throws the error even if that is impossible, as it is once the connection is lost. */
  private async recordFailure({ migration, direction }: Step, error: unknown): Promise<never> {
    const { store } = this.context.database;
    const isOwnMark = error instanceof HalfAppliedError && error.details.migration === migration.name;
    const state = isOwnMark ? 'half-applied' : direction === 'up' ? 'pending' : 'applied';
    const exitCode = error instanceof LockstepError ? error.exitCode : 1;
    await store.changes
      .prepare([])
      .then(() => store.write(store.changes.add(migration, 'failed', state, exitCode)))
      .catch(ignore);
    throw error;
  }

  private async askHistory(at: number): Promise<void> {
    if (performance.now() < this.answer.until && at < this.answer.upTo) return;
    this.answer = { until: performance.now() + ANSWER_LASTS.ms, upTo: at + ANSWER_LASTS.files };
    await this.context.database.store.refresh(
      ...this.steps.slice(at, this.answer.upTo).map(({ migration }) => migration),
    );
  }

  private async record(): Promise<void> {
    if (!this.current) return;
    const { attempt, index } = this.current;
    const { run, database, step, mark, state } = attempt.context;
    this.current = undefined;
    setImmediate(() => this.adapter.prepareNext());
    await attempt.record().catch((error) => this.abandon(attempt, error));
    database.store.recorded(step.migration, step.direction === 'up');

    const [{ name: migration }, { durationMs }, { done, Done }] = [step.migration, attempt, WORDS[step.direction]];
    this.results.push({ name: migration, durationMs, notAtomic: mark.isDurable ? state.notAtomic : undefined });
    run.outcome[done].push(migration);
    const fields = { migration, durationMs, atomic: !mark.isDurable, index, total: this.steps.length };
    run.log.info(`migration.${done}`, `${Done} ${migration} (${formatDuration(durationMs)})`, fields);
  }
}
