import { AsyncLocalStorage } from 'node:async_hooks';
import type { Sequelize } from 'sequelize';
import { InputError, type LockstepError } from '../base/errors';
import { type Address, isSameDatabase, isSameServer, type Section } from '../config/sections';
import { describeTarget } from '../config/target';
import type { Run } from '../context/run';
import type { Engine } from '../database/engine';
import type { SequelizeCopy } from '../migrations/sequelize-copy';
import { watchSequelizes } from './sequelize-watch';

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

/**
 * Sees to it that one run changes one database. A file may import the application's models, which choose their own from
 * the config file and NODE_ENV. The history would then be written in one place, and the work done in another.
 */
export class OtherDatabases {
  /** While this is set, as in a backfill's batch, a file's own Sequelize may not connect to the run's database either. */
  refuseOwnDatabase?: () => LockstepError;
  /** The file whose code is running. An application that uses the library goes on with queries of its own meanwhile. */
  private readonly file = new AsyncLocalStorage<string>();
  private readonly verdicts = new Map<Sequelize, Promise<Section | 'elsewhere' | 'ours'>>();
  private readonly made: Sequelize[] = [];
  private readonly warned = new Set<Sequelize>();
  private readonly filesThatConnected = new Set<string>();
  private stopWatching?: () => void;

  constructor(
    private readonly run: Run,
    private readonly engine: Engine,
    private readonly copy: SequelizeCopy,
  ) {}

  /** For loading or running a file that could reach the database unseen. */
  readonly watch = <T>(file: string, work: () => T): T => {
    this.stopWatching ??= watchSequelizes(this.copy, {
      made: (sequelize) => this.file.getStore() && this.made.push(sequelize),
      connects: (sequelize) => this.admit(sequelize),
    });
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
    this.stopWatching?.();
    this.file.disable();
  }

  private async admit(sequelize: Sequelize): Promise<void> {
    const migration = this.file.getStore();
    if (!migration) return;
    const verdict = await this.verdictOn(sequelize);
    const error =
      typeof verdict === 'object'
        ? Object.assign(this.refusal(verdict), { isFirstUse: !this.filesThatConnected.has(migration) })
        : verdict === 'ours' && this.refuseOwnDatabase?.();
    if (error) {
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
    const mayBeOurs = !isSameServer(address, target) || sequelize.hasHook('beforeConnect');
    if (mayBeOurs && (await this.seesOurLock(sequelize))) return 'ours';
    return sections.find((section) => isSameDatabase(section, address)) ?? 'elsewhere';
  }

  private async seesOurLock(sequelize: Sequelize): Promise<boolean> {
    const options = { logging: false, useMaster: true, plain: true, raw: true, transaction: null } as const;
    const asking = this.file.run('', () => sequelize.query(this.engine.lock.ownLockSql, options));
    return asking.then(Boolean, () => false);
  }

  private refusal({ source, name, database }: Section): WrongDatabaseError {
    const { target, sections } = this.run.settings;
    const own = sections.find((section) => isSameDatabase(section, target));
    const agree = own
      ? `Models choose their section by NODE_ENV, so set NODE_ENV=${own.name}`
      : `Give the models the same database, as by DATABASE_URL and use_env_variable. They see no --url. To migrate theirs instead, give --env ${name}`;
    return new WrongDatabaseError(
      `Its own Sequelize would use the database "${database}" of ${source}, but this run is on ${describeTarget(target)}, from ${target.source}.`,
      `${agree}. If the file is meant to use a second database, keep that login outside the config file.`,
    );
  }
}

function addressOf(sequelize: Sequelize): Address {
  const own = sequelize.config as Login;
  const { host = 'localhost', port, database = '', dialectOptions } = { ...own, ...own.replication?.write };
  const usualPort = sequelize.getDialect() === 'postgres' ? 5432 : 3306;
  return { host: dialectOptions?.socketPath ?? host, port: Number(port) || usualPort, database };
}
