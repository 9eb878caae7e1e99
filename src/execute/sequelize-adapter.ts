import type { Options, QueryInterface, Sequelize } from 'sequelize';
import type { Database } from '../history/database';
import { ignore } from '../base/errors';
import type { SequelizeCopy } from '../migrations/sequelize-copy';
import type { Attempt } from './attempt';
import { type Facade, facadeOf } from './facade';
import { adaptQueryInterface } from './query-interface';
import { loginOf } from './sequelize-login';
import type { Run } from '../context/run';

/** The parts of Sequelize 6's connection manager that are replaced or borrowed. */
interface Manager {
  getConnection(options?: object): Promise<Facade>;
  releaseConnection(facade: Facade): void;
  destroyConnection(facade: Facade): Promise<void>;
  getTypeParser(oid: number, format?: string): unknown;
  _refreshDynamicOIDs(connection?: { query(sql: string): unknown }): Promise<void>;
  constructor: { _typecast: (...args: unknown[]) => unknown };
}

const managerOf = (sequelize: Sequelize): Manager => sequelize.connectionManager as unknown as Manager;

/** Gives each attempt a real Sequelize of its own, whose connections come from the attempt's pool. */
export class SequelizeAdapter {
  /** A connection manager that outlives the attempts, and so keeps the type parsers from file to file. */
  private readonly shared: Manager;
  private readonly parsers: unknown;
  private next?: Sequelize;

  constructor(
    private readonly run: Run,
    private readonly database: Database,
    private readonly copy: SequelizeCopy,
  ) {
    const shared = (this.shared = managerOf(this.createSequelize()));
    const { dialect, driverOptions } = run.settings.target;
    this.parsers =
      dialect === 'postgres'
        ? { getTypeParser: shared.getTypeParser.bind(shared) }
        : (driverOptions.typeCast ?? shared.constructor._typecast.bind(shared));
  }

  async learnTypes(): Promise<void> {
    if (this.run.settings.target.dialect !== 'postgres') return;
    await this.shared._refreshDynamicOIDs({
      query: async (sql) => ({ rows: await this.database.engine.main.query(this.forOurTypes(sql)) }),
    });
  }

  /**
   * Narrows Sequelize's query for the database's types to those that a tenant can use. As it stands, it would also read
   * the types of thousands of other tenants.
   */
  private forOurTypes(sql: string): string {
    const { isTenantSchema, schema, sharedSchema } = this.run.settings;
    if (!isTenantSchema) return sql;
    const schemas = [schema!, sharedSchema].map((name) => this.database.engine.tables.literal(name)).join();
    const owned = (by: string, which = ''): string =>
      `SELECT objid FROM pg_depend WHERE refclassid = '${by}'::regclass ${which} AND classid = 'pg_type'::regclass`;
    const ofSchemas = owned(
      'pg_namespace',
      `AND refobjid = ANY (ARRAY(SELECT oid FROM pg_namespace WHERE nspname IN (${schemas})))`,
    );
    const types = `(SELECT * FROM pg_type WHERE oid < 16384 UNION ALL SELECT * FROM pg_type WHERE oid = ANY (ARRAY(${ofSchemas} UNION ${owned('pg_extension')})))`;
    return sql.replace('FROM pg_type LEFT OUTER JOIN ranges', () => `FROM ${types} pg_type LEFT OUTER JOIN ranges`);
  }

  /** Makes the next file's Sequelize ahead of time, while Node would otherwise only be waiting for the server. */
  prepareNext(): void {
    this.next ??= this.createSequelize();
  }

  queryInterfaceFor(attempt: Attempt): QueryInterface {
    const sequelize = this.next ?? this.createSequelize();
    this.next = undefined;
    const { pool, context } = attempt;
    const { lifetime, step } = context;
    const plain = facadeOf(attempt, this.parsers, (statements) => pool.executePlain(statements));
    const release = (facade: Facade): void => {
      if (facade.session) pool.release(facade.session);
      facade.session = undefined;
    };

    Object.assign(managerOf(sequelize), {
      // `sequelize.query` passes its options, which always have `logging`. A transaction, or a file that asks for a
      // connection, passes no such option, and gets a session to itself.
      getConnection: async (options = {}) => {
        if ('logging' in options) return plain;
        await lifetime.assertLive();
        const session = await pool.reserve();
        const facade = facadeOf(attempt, this.parsers, (statements) => pool.execute(statements, session));
        return Object.assign(Object.create(session.driver.connection.driverClient) as object, facade, {
          session,
          end: ignore,
        });
      },
      releaseConnection: release,
      // Sequelize calls this after a failed COMMIT. Under sequelize-cli the next query would get a new session, so this
      // one is reset.
      destroyConnection: async (facade) => {
        const { session } = facade;
        if (session?.transaction.name === 'none') await session.between(() => session.driver.reset('rollback'));
        release(facade);
      },
      _refreshDynamicOIDs: () =>
        this.shared._refreshDynamicOIDs({ query: (sql) => sequelize.query(this.forOurTypes(sql)) }),
    } satisfies Partial<Omit<Manager, 'constructor'>>);

    const transaction = sequelize.transaction.bind(sequelize) as (...args: unknown[]) => Promise<unknown>;
    Object.assign(sequelize, { transaction: (...args: unknown[]) => lifetime.track(transaction(...args)) });
    return adaptQueryInterface(sequelize, this.copy, this.run, this.database.engine.tables, {
      name: step.migration.name,
      path: step.migration.file!.path,
    });
  }

  // The Sequelize gets the real login, since a file may make a connection of its own from `sequelize.config`.
  private createSequelize(): Sequelize {
    const { target, schema, sequelizeOptions } = this.run.settings;
    const { library, version } = this.database.engine;
    return new this.copy.Sequelize({
      ...sequelizeOptions,
      ...loginOf(target),
      dialect: target.dialect,
      ...(schema && { schema }),
      // Sequelize clones its options deeply, but not what they inherit, so this keeps the driver from being copied.
      dialectModule: Object.create(library) as object,
      databaseVersion: [...version.match(/^[\d.]*\d/)![0].split('.'), 0, 0].slice(0, 3).join('.'),
      logging: false,
    } as Options);
  }
}
