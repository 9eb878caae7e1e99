import { setImmediate as nextTurn } from 'node:timers/promises';
import { Umzug } from 'umzug';
import type { Database } from '../database/database';
import { fieldOf, HistoryMismatchError } from '../base/errors';
import { cannotLoad, type Direction, Loader } from '../files/loader';
import { chooseSequelize, type SequelizeCopy } from '../files/sequelize-copy';
import { formatDuration, listSome, withProgress } from '../log/log';
import { namesOf } from '../plan/plan';
import type { Migration, Survey } from '../plan/survey';
import { Attempt, type Observer, type Step } from './attempt';
import { Backoff, TableBusyError } from '../context/backoff';
import type { Run } from '../context/run';
import { SequelizeBridge } from './sequelize-bridge';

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

const WORDS = {
  up: { doing: 'applying', done: 'applied', Doing: 'Applying', Done: 'Applied' },
  down: { doing: 'reverting', done: 'reverted', Doing: 'Reverting', Done: 'Reverted' },
} as const;

/** Carries out a plan. The caller holds the run lock, and took the survey under it. */
export async function runPlan(run: Run, database: Database, plan: Plan, observer?: Observer): Promise<StepResult[]> {
  const copy = chooseSequelize(run.settings.dir, run.settings.cwd);
  try {
    // Importing a whole application can block the event loop for long.
    await database.engine.work.configure(true);
    const steps = await withProgress(run.log, () => 'loading the migrations', {}, loadSteps(run, copy, plan));
    await database.store.prepare(plan.survey, plan.migrations);
    return await new Runner(run, database, copy, observer).drive(plan.direction, steps);
  } finally {
    copy.release();
  }
}

/** Every file is loaded and checked before the first one runs. */
async function loadSteps(
  { settings, stop }: Run,
  copy: SequelizeCopy,
  { direction, migrations }: Plan,
): Promise<Step[]> {
  const loader = new Loader(settings.dir, settings.target.dialect, copy);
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
    if (script) steps.push({ migration, direction, script });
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
  private readonly bridge: SequelizeBridge;
  private readonly results: StepResult[] = [];
  private current?: Attempt;

  constructor(
    private readonly run: Run,
    private readonly database: Database,
    private readonly copy: SequelizeCopy,
    private readonly observer?: Observer,
  ) {
    this.bridge = new SequelizeBridge(run, database, copy);
  }

  /** Umzug gets our resolver and storage, and exactly the plan: its own choices ignore what has no file. */
  async drive(direction: Direction, steps: Step[]): Promise<StepResult[]> {
    const names = namesOf(steps.map(({ migration }) => migration));
    const position = (): Position => ({ index: this.results.length + 1, total: steps.length });
    const record = (): Promise<void> => this.record(direction, position());
    const umzug = new Umzug({
      migrations: steps.map((step) => {
        const perform = (): Promise<void> => this.perform(step, position());
        return { name: step.migration.name, up: perform, down: perform };
      }),
      storage: {
        executed: () => Promise.resolve(direction === 'up' ? [] : names),
        logMigration: record,
        unlogMigration: record,
      },
      logger: undefined,
    });

    await this.bridge.learnTypes();
    try {
      await umzug[direction]({ migrations: names });
    } catch (error) {
      throw fieldOf(error, 'cause') ?? error;
    }
    this.run.stop.throwIfCrashed();
    return this.results;
  }

  private async perform(step: Step, position: Position): Promise<void> {
    const { log, stop } = this.run;
    const { name: migration, file } = step.migration;
    const { doing, Doing } = WORDS[step.direction];
    const backoff = new Backoff(this.run, migration);
    stop.throwIfRequested();
    log.info('migration.start', `${Doing} ${migration}`, { migration, direction: step.direction, ...position });

    for (;;) {
      const attempt = (this.current = new Attempt(this.run, this.database, step, this.observer));
      const call = (): unknown =>
        step.script.run(this.bridge.queryInterfaceFor(attempt, file!.path), this.copy.Sequelize);
      try {
        const performing = attempt.perform(call).catch((error) => attempt.abandon(error));
        return await withProgress(log, () => `${doing} ${migration}`, { migration }, performing);
      } catch (error) {
        const mayReplay = error instanceof TableBusyError && !error.isFinal && attempt.standing.mayReplay;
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
    const { name: migration, durationMs } = attempt;
    const { done, Done } = WORDS[direction];
    const notAtomic = attempt.mark.isDurable ? attempt.notAtomic : undefined;
    this.results.push({ name: migration, durationMs, notAtomic });
    this.run.outcome[done].push(migration);
    const fields = { migration, durationMs, atomic: !attempt.mark.isDurable, ...position };
    this.run.log.info(`migration.${done}`, `${Done} ${migration} (${formatDuration(durationMs)})`, fields);
  }
}
