import type { Sequelize } from 'sequelize';
import { ignore, InputError, shorten } from '../base/errors';
import { dialectOf } from '../config/target';
import type { Run } from '../context/run';
import type { Intercept } from '../execute/interceptor';
import { loginOf } from '../execute/sequelize-login';
import { watchSequelizes } from '../execute/sequelize-watch';
import { chooseSequelize } from '../migrations/sequelize-copy';
import { markStepAsRunning, watchSync, withoutSyncOnImport } from './sync-on-import';
import { withOutside, withoutOutside } from './outside';
import { type Neighbours, reachOf } from './reach';

/** The parts of Sequelize 6's connection manager that are replaced or used. */
interface Manager {
  pool: { destroyAllNow(): Promise<void> };
  connect(login: object): Promise<object>;
  _connect(): Promise<object>;
  getConnection(): Promise<object>;
}

const managerOf = (sequelize: Sequelize): Manager => sequelize.connectionManager as unknown as Manager;

// These dialectOptions say where and how to connect, so a driver that got them could miss the scratch database.
const ADDRESS = /^(?:host|port|database|user|password|socketPath|stream|ssl|uri|connectionString)$/;
const REMEDY =
  'On a scratch database a file may reach nothing else. Have it skip that step where queryInterface.sequelize.config.database begins with "lockstep_".';

/**
 * Keeps the migrations that run on a scratch database from reaching any other database. If one uses a Sequelize of its
 * own, as it does by importing the application's models, that Sequelize is redirected to the scratch database. Any
 * other connection, and the start of any program, is refused.
 */
export class Confinement {
  private readonly connected = new Set<Sequelize>();
  private readonly reported = new Set<string>();

  /** @param run has the scratch database as its target. */
  constructor(
    private readonly run: Run,
    private readonly neighbours: Neighbours,
  ) {}

  async around<T>(work: (guards: Intercept[]) => Promise<T>): Promise<T> {
    const copy = chooseSequelize(this.run.settings.dir, this.run.settings.cwd);
    // Choosing a copy may redirect `require('sequelize')`. That is undone here, because the runner makes the same
    // choice later and must see what the project really has installed.
    copy.release();
    const stopWatching = watchSequelizes(copy, {
      made: (sequelize, manager) => this.lead(sequelize, manager as Manager),
      connects: (sequelize) => this.admit(sequelize),
    });
    const guard: Intercept = () => ({
      given: markStepAsRunning,
      relay: async (statements, next) => {
        for (const { text } of statements) this.refuseReach(text);
        return next(statements);
      },
    });
    try {
      return await withoutOutside(this.refuse, () => withoutSyncOnImport(() => work([guard])));
    } finally {
      stopWatching();
      await Promise.all(
        [...this.connected].map((sequelize) => managerOf(sequelize).pool.destroyAllNow().catch(ignore)),
      );
      this.connected.clear();
    }
  }

  private readonly refuse = (attempt: string, remedy = REMEDY): InputError => {
    // The migration may catch the error, and then this warning is the only sign of the refusal.
    if (!this.reported.has(attempt)) this.run.log.warn('scratch.refused', `A migration may not ${attempt} here.`);
    this.reported.add(attempt);
    return new InputError(`It tried to ${attempt}, which was refused.`, remedy);
  };

  private refuseReach(sql: string): void {
    const reach = reachOf(sql, this.neighbours);
    const remedy = reach?.startsWith('change') ? 'Set MIGRATE_SCRATCH_URL to a server that may be changed.' : REMEDY;
    if (reach) throw Object.assign(this.refuse(reach, remedy), { details: { statement: shorten(sql, 10_000) } });
  }

  /**
   * Redirects a Sequelize that is about to take a connection. One that was created before the migrations ran, for
   * example by the config file, may still have pooled connections to its own database, so its pool is emptied.
   */
  private async admit(sequelize: Sequelize): Promise<void> {
    if (this.connected.has(sequelize)) return;
    this.lead(sequelize, managerOf(sequelize));
    await managerOf(sequelize).pool.destroyAllNow();
    this.connected.add(sequelize);
  }

  private lead(sequelize: Sequelize, manager: Manager): void {
    const { target } = this.run.settings;
    if (dialectOf(sequelize.getDialect()) !== target.dialect) {
      const refuse = (): Promise<never> => Promise.reject(this.refuse(`use a ${sequelize.getDialect()} database`));
      return void Object.assign(manager, { getConnection: refuse, _connect: refuse });
    }
    watchSync(sequelize);
    const ours = loginOf(target);
    const theirs = Object.entries(sequelize.config.dialectOptions ?? {}).filter(([name]) => !ADDRESS.test(name));
    const dialectOptions = { ...Object.fromEntries(theirs), ...ours.dialectOptions };
    const login = { ...Object.assign(sequelize.config, ours, { dialectOptions, replication: false }) };

    // Its beforeConnect hooks are left out, since they would fill in the real login.
    manager._connect = async () => {
      const connection = await withOutside(() => manager.connect({ ...login }));
      await (sequelize as Hooked).runHooks('afterConnect', connection, login);
      return connection;
    };
    const { query } = Object.getPrototypeOf(sequelize) as { query: (...args: unknown[]) => Promise<unknown> };
    const guarded = async (sql: string | { query: string }, ...rest: unknown[]): Promise<unknown> => {
      this.refuseReach(typeof sql === 'string' ? sql : sql.query);
      return query.call(sequelize, sql, ...rest);
    };
    Object.assign(sequelize, { query: guarded });
  }
}

type Hooked = Sequelize & { runHooks(name: string, ...args: unknown[]): Promise<void> };
