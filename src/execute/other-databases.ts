import { AsyncLocalStorage } from 'node:async_hooks';
import type { Sequelize } from 'sequelize';
import { InputError } from '../base/errors';
import { type Address, isSameDatabase, type Section } from '../config/sections';
import { describeTarget } from '../config/target';
import type { Run } from '../context/run';
import type { Engine } from '../database/engine';
import type { SequelizeCopy } from '../migrations/sequelize-copy';

/** The parts of Sequelize 6's connection manager that are needed here. */
interface Manager {
  sequelize: Sequelize;
  getConnection(this: Manager, ...options: unknown[]): Promise<unknown>;
}

interface Login {
  host?: string;
  port?: number | string;
  database?: string;
  dialectOptions?: { socketPath?: string };
  replication?: { write?: Login };
}

/** A file's own Sequelize was about to use a database of the project's that is not the run's. */
export class WrongDatabaseError extends InputError {
  /** No Sequelize of the file's had connected before, so it has changed nothing unseen. */
  isFirstUse = false;
}

const HOOK = 'lockstep-databases';
const guards = new Set<OtherDatabases>();
const watched = new WeakSet<Manager>();

/**
 * Sees to it that one run changes one database. A file may import the application's models, which choose their own from
 * the config file and NODE_ENV. The history would then be written in one place, and the work done in another.
 */
export class OtherDatabases {
  /** The file whose code is running. An application that uses the library goes on with queries of its own meanwhile. */
  private readonly file = new AsyncLocalStorage<string>();
  private readonly verdicts = new Map<Sequelize, Promise<Section | 'elsewhere' | 'ours'>>();
  private readonly made: Sequelize[] = [];
  private readonly warned = new Set<Sequelize>();
  private readonly filesThatConnected = new Set<string>();

  constructor(
    private readonly run: Run,
    private readonly engine: Engine,
    private readonly copy: SequelizeCopy,
  ) {}

  /** For loading or running a file that could reach the database unseen. */
  readonly watch = <T>(file: string, work: () => T): T => {
    if (!guards.has(this)) this.begin();
    return this.file.run(file, work);
  };

  /** For a file that is known to send queries through what it imports: it is refused before any file has run. */
  async refuseAhead(): Promise<void> {
    for (const sequelize of this.made) {
      const verdict = await this.verdictOn(sequelize);
      if (typeof verdict === 'object') throw this.refusal(verdict);
    }
  }

  release(): void {
    if (!guards.delete(this)) return;
    this.file.disable();
    this.copy.Sequelize.removeHook('afterInit', HOOK + this.run.id);
  }

  private begin(): void {
    guards.add(this);
    this.copy.Sequelize.addHook('afterInit', HOOK + this.run.id, (sequelize) => {
      if (this.file.getStore()) this.made.push(sequelize);
    });
    // The one method through which every query goes. It stays wrapped, and does as before outside a watched file.
    const manager = this.copy.connectionManager as Manager;
    if (watched.has(manager)) return;
    watched.add(manager);
    const getConnection = Reflect.get(manager, 'getConnection');
    manager.getConnection = async function (...options) {
      for (const guard of guards) await guard.admit(this.sequelize);
      return getConnection.apply(this, options);
    };
  }

  private async admit(sequelize: Sequelize): Promise<void> {
    const migration = this.file.getStore();
    if (!migration) return;
    const verdict = await this.verdictOn(sequelize);
    if (typeof verdict === 'object') {
      const error = Object.assign(this.refusal(verdict), { isFirstUse: !this.filesThatConnected.has(migration) });
      // The file must not be able to catch it and go on.
      this.run.stop.cancel(error);
      throw error;
    }
    this.filesThatConnected.add(migration);
    if (verdict === 'ours' || this.warned.has(sequelize)) return;
    this.warned.add(sequelize);
    const { host, port, database } = addressOf(sequelize);
    const message = `${migration} uses another database, ${host}:${port}/${database}, of which the history says nothing.`;
    this.run.log.warn('database.other', message, { migration });
  }

  private verdictOn(sequelize: Sequelize): Promise<Section | 'elsewhere' | 'ours'> {
    if (!this.verdicts.has(sequelize)) this.verdicts.set(sequelize, this.judge(sequelize));
    return this.verdicts.get(sequelize)!;
  }

  private async judge(sequelize: Sequelize): Promise<Section | 'elsewhere' | 'ours'> {
    const { target, sections } = this.run.settings;
    const address = addressOf(sequelize);
    if (isSameDatabase(address, target)) return 'ours';
    // It may be ours by another way, as through a pooler, or at an address that a hook will fill in.
    const mayBeOurs = address.database === target.database || sequelize.hasHook('beforeConnect');
    if (mayBeOurs && (await this.seesOurLock(sequelize))) return 'ours';
    return sections.find((section) => isSameDatabase(section, address)) ?? 'elsewhere';
  }

  private async seesOurLock(sequelize: Sequelize): Promise<boolean> {
    const options = { logging: false, useMaster: true, plain: true, raw: true, transaction: null } as const;
    const asking = this.file.run('', () => sequelize.query(this.engine.lock.ownLockSql, options));
    return asking.then(Boolean, () => false);
  }

  private refusal({ source, name, database }: Section): WrongDatabaseError {
    const { target } = this.run.settings;
    const isSection = this.run.settings.sections.find((section) => isSameDatabase(section, target));
    return new WrongDatabaseError(
      `Its own Sequelize would use the database "${database}" of ${source}, but this run is on ${describeTarget(target)}, from ${target.source}.`,
      isSection
        ? `Set NODE_ENV=${isSection.name}, by which the models choose their section. Or, to migrate "${database}", give --env ${name}.`
        : `Have that section read DATABASE_URL, with use_env_variable. Or, to migrate "${database}", give --env ${name}.`,
    );
  }
}

function addressOf(sequelize: Sequelize): Address {
  const own = sequelize.config as Login;
  const { host = 'localhost', port, database = '', dialectOptions } = { ...own, ...own.replication?.write };
  const usualPort = sequelize.getDialect() === 'postgres' ? 5432 : 3306;
  return { host: dialectOptions?.socketPath ?? host, port: Number(port) || usualPort, database };
}
