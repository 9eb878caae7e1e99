import { setImmediate as nextTurn } from 'node:timers/promises';
import { fieldOf, ignore, LockstepError } from '../base/errors';
import { timeLimits } from '../base/time-limits';
import type { Run } from '../context/run';
import type { Database } from '../history/database';
import { isApplied } from '../history/survey';
import { formatDuration, withProgress } from '../log/log';
import type { Direction } from '../migrations/loader';
import { chooseSequelize, type SequelizeCopy } from '../migrations/sequelize-copy';
import { QueryParser } from '../sql/query-parser';
import { Attempt, type RunContext } from './attempt';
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

// One answer of the history's serves a few quick files, where none of them can have changed it.
const ANSWER_LASTS = { ms: 100, files: 20 };

const WORDS = {
  up: { doing: 'applying', done: 'applied', Doing: 'Applying', Done: 'Applied' },
  down: { doing: 'reverting', done: 'reverted', Doing: 'Reverting', Done: 'Reverted' },
} as const;

/** Carries out a plan. The caller holds the run lock, and took the survey under it. */
export async function runPlan(
  run: Run,
  database: Database,
  plan: Plan,
  intercepts: Intercept[] = [],
): Promise<StepResult[]> {
  const { settings, log } = run;
  const { engine, store } = database;
  // Importing a whole application can block the event loop for long.
  await engine.sessionDriver.configure(true);
  // The server and the parser's compiler get a turn to start, and are then at work while Node loads Sequelize.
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
    return await new Runner(context, steps, copy, deferred, intercepts).drive(plan.direction);
  } finally {
    others.release();
    deferred.applyRest();
    forgetBluebird();
    copy.release();
  }
}

class Runner {
  private readonly adapter: SequelizeAdapter;
  private readonly results: StepResult[] = [];
  /** The file that has run and is yet to be recorded, and its place in the plan. */
  private current?: { attempt: Attempt; index: number };
  private answer = { until: 0, upTo: 0 };

  constructor(
    private readonly context: RunContext,
    private readonly steps: Step[],
    private readonly copy: SequelizeCopy,
    private readonly deferred: DeferredSettings,
    private readonly intercepts: Intercept[],
  ) {
    this.adapter = new SequelizeAdapter(context.run, context.database, copy);
  }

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
    const step = this.steps[at]!;
    const { direction } = step;
    const { doing, Doing, done } = WORDS[direction];
    const { name: migration } = step.migration;
    const fields = { migration, index: at + 1, total: this.steps.length };
    this.deferred.applyChangesBy(migration);
    // Umzug asks its storage only once, but an earlier file may have changed the history since.
    await this.askHistory(at);
    if (isApplied(step.migration) === (direction === 'up')) {
      return log.info('migration.skipped', `Skipped ${migration}: the history now shows it as ${done}`, fields);
    }
    stop.throwIfRequested();
    log.info('migration.start', `${Doing} ${migration}`, { ...fields, direction });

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
      performing.catch((error) => attempt.abandon(error)),
    );
    if (attempt.context.guard.mayHaveChanged) this.answer.until = 0;
    this.current = { attempt, index: fields.index };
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
    await attempt.record().catch((error) => attempt.abandon(error));
    database.store.recorded(step.migration, step.direction === 'up');

    const [{ name: migration }, { durationMs }, { done, Done }] = [step.migration, attempt, WORDS[step.direction]];
    this.results.push({ name: migration, durationMs, notAtomic: mark.isDurable ? state.notAtomic : undefined });
    run.outcome[done].push(migration);
    const fields = { migration, durationMs, atomic: !mark.isDurable, index, total: this.steps.length };
    run.log.info(`migration.${done}`, `${Done} ${migration} (${formatDuration(durationMs)})`, fields);
  }
}
