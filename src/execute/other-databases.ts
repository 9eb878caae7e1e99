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

type Verdict = Section | 'elsewhere' | 'ours';

/** A file's own Sequelize was about to use a database of the project's that is not the run's. */
export class WrongDatabaseError extends InputError {
  /** This was the file's first use of a Sequelize of its own, so it has changed nothing unseen. */
  isFirstUse = false;
}

/**
 * Sees to it that one run changes one database. A file may import the application's models, which choose their own from
 * the config file and NODE_ENV. The history would then be written in one place, and the work done in another.
 */
export class OtherDatabases {
  /** While this is set, as in a backfill's batch, a file's own Sequelize may not connect to the run's database either. */
  refuseOwnDatabase?: () => LockstepError;
  /**
   * The name of the file whose code is running. It follows the async context, since an application that uses Lockstep
   * as a library goes on with queries of its own meanwhile.
   */
  private readonly file = new AsyncLocalStorage<string>();
  private readonly verdicts = new Map<Sequelize, Promise<Verdict>>();
  private readonly made: Sequelize[] = [];
  private readonly warned = new Set<Sequelize>();
  private readonly filesThatConnected = new Set<string>();
  private stopWatching?: () => void;

  constructor(
    private readonly run: Run,
    private readonly engine: Engine,
    private readonly copy: SequelizeCopy,
  ) {}

  /** Loads or runs a file that has external access, while watching where its own Sequelizes connect. */
  readonly watch = <T>(file: string, work: () => T): T => {
    this.stopWatching ??= watchSequelizes(this.copy, {
      made: (sequelize) => this.file.getStore() && this.made.push(sequelize),
      connects: (sequelize) => this.admit(sequelize),
    });
    return this.file.run(file, work);
  };

  /**
   * Throws if a Sequelize that was made while loading points at the wrong database. It is called for a file that is
   * known to query through its imports, so that the run is refused before any file has run.
   */
  async refuseAhead(): Promise<void> {
    for (const sequelize of this.made) {
      const verdict = await this.verdictOn(sequelize);
      if (this.isRefused(verdict)) throw this.refusal(verdict);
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
    const error = this.isRefused(verdict)
      ? Object.assign(this.refusal(verdict), { isFirstUse: !this.filesThatConnected.has(migration) })
      : verdict === 'ours' && this.refuseOwnDatabase?.();
    if (error) {
      // The whole run is cancelled, so that the file cannot catch the error and go on.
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

  /** A tenant's files may use nothing else, since any other database could be another tenant's. */
  private isRefused(verdict: Verdict): verdict is Section | 'elsewhere' {
    return typeof verdict === 'object' || (verdict === 'elsewhere' && this.run.settings.tenant !== undefined);
  }

  private verdictOn(sequelize: Sequelize): Promise<Verdict> {
    if (!this.verdicts.has(sequelize)) this.verdicts.set(sequelize, this.judge(sequelize));
    return this.verdicts.get(sequelize)!;
  }

  private async judge(sequelize: Sequelize): Promise<Verdict> {
    const { target, sections } = this.run.settings;
    const address = addressOf(sequelize);
    if (isSameDatabase(address, target)) return this.inOurSchema(sequelize);
    // A different address may still lead to the run's database, as through a pooler, or once a beforeConnect hook has
    // changed it. So that connection is asked whether it sees our run lock.
    const mayBeOurs = !isSameServer(address, target) || sequelize.hasHook('beforeConnect');
    if (mayBeOurs && (await this.ask(sequelize, this.engine.lock.ownLockSql))) return this.inOurSchema(sequelize);
    return sections.find((section) => isSameDatabase(section, address)) ?? 'elsewhere';
  }

  /** For a tenant that is a schema, being in the same database is not enough. */
  private async inOurSchema(sequelize: Sequelize): Promise<Verdict> {
    const { isTenantSchema, schema } = this.run.settings;
    if (!isTenantSchema) return 'ours';
    const { options } = sequelize as unknown as { options: { schema?: string; define?: { schema?: string } } };
    const isOurs = [options.schema, options.define?.schema].every((name) => !name || name === schema);
    const onPath = `SELECT 1 WHERE current_schema = ${this.engine.tables.literal(schema!)}`;
    return isOurs && (await this.ask(sequelize, onPath)) ? 'ours' : 'elsewhere';
  }

  /** Whether the query gives a row on that Sequelize's connection. */
  private async ask(sequelize: Sequelize, sql: string): Promise<boolean> {
    const options = { logging: false, useMaster: true, plain: true, raw: true, transaction: null } as const;
    const asking = this.file.run('', () => sequelize.query(sql, options));
    return asking.then(Boolean, () => false);
  }

  private refusal(verdict: Section | 'elsewhere'): WrongDatabaseError {
    const { target, sections, tenant } = this.run.settings;
    if (tenant !== undefined || verdict === 'elsewhere') {
      return new WrongDatabaseError(
        'Its own Sequelize would not reach this tenant.',
        'Have the models take their database from DATABASE_URL or DB_NAME, and any schema from DB_SCHEMA. Lockstep sets those for each tenant.',
      );
    }
    const { source, name, database } = verdict;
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
