import { randomBytes } from 'node:crypto';
import { detailsOf, ignore, InputError, LockstepError, messageOf } from '../base/errors';
import { connectOutside } from '../commands/create-database';
import { loadDriver, withDatabase } from '../commands/with-database';
import type { Settings } from '../config/settings';
import type { Run } from '../context/run';
import type { Connection } from '../database/connection';
import type { Driver } from '../database/engine';
import { acquireLock } from '../history/run-lock';
import { Confinement } from './confinement';
import { LiveDatabase } from './live-database';
import { SCRATCH_SQL, type ScratchSql } from './scratch-sql';

const SCRATCH = /^lockstep_scratch_[\da-f]{16}$/;
const CATALOGS = ['information_schema', 'performance_schema'];

export type Work<T> = (live: LiveDatabase) => Promise<T>;

/** Connects to the server of the run's target. The target database itself is never opened, and need not exist. */
export async function withScratchServer<T>(run: Run, work: (server: ScratchServer) => Promise<T>): Promise<T> {
  const driver = await loadDriver(run.settings.target.dialect);
  const connection = await connectOutside(run, driver, driver.maintenanceDatabases);
  if (!connection) throw cannotCreate('the server has no database to connect to meanwhile.');
  try {
    await connection.runHooks(run.settings);
    const server = new ScratchServer(run, driver, connection);
    await server.dropUnused((name) => SCRATCH.test(name));
    return await work(server);
  } finally {
    await connection.close();
  }
}

function cannotCreate(why: string, error?: unknown): InputError {
  return new InputError(
    `Cannot create a scratch database: ${why}`,
    'Give this role the right to create databases whose names begin with lockstep_, or set MIGRATE_SCRATCH_URL to a server where it may.',
    { database: detailsOf(error).database },
  );
}

/**
 * Creates and drops scratch databases. A run holds a lock named after each database that it is using. If the run is
 * killed, its session ends and the lock is released, so the next run can tell a leftover database from one in use.
 */
export class ScratchServer {
  private readonly sql: ScratchSql;

  constructor(
    readonly run: Run,
    private readonly driver: Driver,
    private readonly connection: Connection,
  ) {
    this.sql = SCRATCH_SQL[run.settings.target.dialect];
  }

  /** Gives the work a new database with its run lock taken, and drops it afterwards. */
  withNew<T>(work: Work<T>, template?: string): Promise<T> {
    return this.withName(async (name) => {
      await this.create(name, template);
      return this.open(name, work);
    });
  }

  /** Calls `work` with a new name for a scratch database, and afterwards drops the database of that name. */
  async withName<T>(work: (name: string) => Promise<T>): Promise<T> {
    const name = `lockstep_scratch_${randomBytes(8).toString('hex')}`;
    await this.tryLock(name);
    try {
      return await work(name);
    } finally {
      await this.drop(name);
    }
  }

  async tryLock(name: string): Promise<boolean> {
    const [row] = await this.connection.query(this.sql.tryLock(name));
    return Boolean(Number(row!.taken));
  }

  async databases(): Promise<string[]> {
    return (await this.connection.query(this.sql.listDatabases)).map(({ name }) => String(name));
  }

  async version(): Promise<string> {
    return String((await this.connection.query('SELECT version() AS version'))[0]!.version);
  }

  /** @param template is a scratch database to copy, which only PostgreSQL can do. */
  async create(name: string, template?: string): Promise<void> {
    this.run.stop.throwIfRequested();
    const { settings } = this.runOn(name);
    try {
      if (template) await this.sql.endSessions(this.connection, template);
      await this.driver.createDatabase(this.connection, { ...settings, ...(template && { template }) });
    } catch (error) {
      throw error instanceof LockstepError ? error : cannotCreate(messageOf(error), error);
    }
    this.run.log.debug('scratch.created', `Created the scratch database ${name}`, { name });
  }

  async open<T>(name: string, work: Work<T>): Promise<T> {
    const run = this.runOn(name);
    const { target, scratchUrl } = this.run.settings;
    const others = target.dialect === 'mysql' ? [target.database, ...(await this.databases())] : [];
    const databases = new Set(
      others.map((other) => other.toLowerCase()).filter((other) => ![name, ...CATALOGS].includes(other)),
    );
    const confinement = new Confinement(run, { dialect: target.dialect, own: name, databases, isShared: !scratchUrl });
    return withDatabase(run, async (database) => {
      await acquireLock(run, database);
      return work(new LiveDatabase(run, database, confinement));
    });
  }

  /** A failure is only logged. This runs during clean-up, where throwing would hide an earlier error. */
  async drop(name: string): Promise<void> {
    try {
      await this.sql.endSessions(this.connection, name);
      await this.driver.dropDatabase(this.connection, name);
    } catch (error) {
      const message = `Could not drop the scratch database ${name}: ${messageOf(error)}`;
      this.run.log.warn('scratch.left', message, { name, remedy: 'The next run tries again.' });
    }
  }

  /**
   * Drops the matching databases that no run has locked. Failures are ignored, since a database may belong to another
   * role, whose own runs will drop it.
   */
  async dropUnused(isOurs: (name: string) => boolean): Promise<void> {
    for (const name of (await this.databases()).filter(isOurs)) {
      if (!(await this.tryLock(name))) continue;
      await this.sql.endSessions(this.connection, name).catch(ignore);
      await this.driver.dropDatabase(this.connection, name).catch(ignore);
      await this.connection.query(this.sql.unlock(name));
    }
  }

  private runOn(database: string): Run {
    const settings: Settings = { ...this.run.settings, target: { ...this.run.settings.target, database } };
    // Under the dialect mariadb, `tableSchema` would put the history in another database, outside the scratch one.
    if (settings.target.namedMariadb) settings.tableSchema = undefined;
    return { ...this.run, settings };
  }
}
