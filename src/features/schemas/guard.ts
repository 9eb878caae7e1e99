/**
 * With a tenant's schema first on the search path, a name that the schema lacks is looked up in `public`. That is how a
 * file finds an extension's functions and reads shared tables. But in a tenant without `plans`, `dropTable('plans')`
 * would drop the table that all tenants share. This guard prevents that.
 */
import type { QueryInterface, Sequelize } from 'sequelize';
import { afterConnectHooks, type Connection } from '../../database/connection';
import { fieldOf, InputError, MigrationFailedError } from '../../base/errors';
import type { Sent } from '../../database/session-driver';
import { identifier, literal } from '../../dialects/postgres/sql';
import type { AttemptView, Intercept, Interceptor, Outgoing } from '../../execute/interceptor';
import type { Statement } from '../../sql/statement';
import { createExtensions, sparingExtensions } from './extensions';
import { type Outsider, Outsiders } from './outsiders';

/** Under a single DB_SCHEMA the guard only warns, since existing files may rely on reaching `public` in that way. */
export const guardSchema: Intercept = Object.assign((attempt: AttemptView) => new SchemaGuard(attempt), {
  guardsBatches: true,
});

/** The Sequelizes that Lockstep has given to files, and the guard of the file that is running. */
const given = new WeakSet<Sequelize>();
let current: SchemaGuard | undefined;

class SchemaGuard implements Interceptor {
  private readonly home: string;
  private readonly isTenant: boolean;
  private readonly outsiders: Outsiders;
  private readonly reported = new Set<string>();

  constructor(private readonly attempt: AttemptView) {
    this.home = attempt.run.settings.schema!;
    this.isTenant = attempt.run.settings.isTenantSchema === true;
    this.outsiders = new Outsiders(this.home);
  }

  /**
   * A config's afterConnect hook may set a search path of its own, which would put every tenant's work in one schema.
   */
  async begin(): Promise<void> {
    const { run, database } = this.attempt;
    if (!this.isTenant || afterConnectHooks(run.settings.sequelizeOptions).length === 0) return;
    const sql = 'SELECT current_schema::text AS name';
    await database.engine.sessionDriver.examine(this.attempt.parser.parse(sql)[0]!, false);
    const [row] = await database.engine.main.query(sql);
    if (row!.name === this.home) return;
    const remedy = 'Have it leave the search path alone where process.env.MIGRATE_TENANT is set.';
    throw new InputError(
      `The config's afterConnect hook leads to the schema ${String(row!.name)}, and not to the tenant.`,
      remedy,
    );
  }

  given({ sequelize }: QueryInterface): void {
    if (!this.isTenant) return;
    given.add(sequelize);
    if (this.attempt.step.script.externalAccess) SchemaGuard.guardModels(sequelize, this);
  }

  relay: Required<Interceptor>['relay'] = (statements, next) =>
    next(this.isTenant ? statements.map((statement) => sparingExtensions(statement, this.attempt)) : statements);

  async send({ driver, query, how }: Outgoing, next: () => Promise<Sent>): Promise<Sent> {
    if (driver.status === 'failed') return next();
    const { connection } = driver;
    const paths = query.facts.settings.filter(({ name }) => name === 'search_path' || name === '*');
    if (paths.length && !this.isTenant) return next();
    // RESET would restore the server's default search path, which lacks the tenant. So the tenant's path is put back.
    if (!query.parts && paths[0]?.scope === 'reset' && !query.facts.isBlock) return keepingPath(connection, next);
    if (paths.some(({ name, first }) => name === '*' || first !== this.home)) throw this.leavesTenant();
    if (this.isTenant && how !== 'check' && query.facts.createsExtensions) await createExtensions(query, this.attempt);
    const outsider = await this.outsiders.of(query, (sql) => connection.query(sql));
    if (outsider) this.report(outsider, query.text);
    if (!this.isTenant) return next();
    if (!outsider) return this.stayingHome(connection, query, next);
    if (paths.length) throw this.leavesTenant();

    // The statement is sent with only the tenant on the path, so the server acts as if the shared table did not exist.
    return keepingPath(connection, async () => {
      await connection.query(`SET search_path = ${identifier(this.home)}`);
      return this.stayingHome(connection, query, next);
    });
  }

  /** A block or a function can set the search path in a way that no text shows, so the server is asked afterwards. */
  private async stayingHome(
    connection: Connection,
    { facts, stream }: Statement,
    next: () => Promise<Sent>,
  ): Promise<Sent> {
    const sent = await next();
    if (stream || !(facts.isBlock || facts.isOpaque || facts.calls.length)) return sent;
    const [row] = await connection.query('SELECT current_schema::text AS name');
    if (row!.name === this.home) return sent;
    // The path is restored before throwing, since the file may catch the error and go on.
    await connection.query(
      `SET search_path = ${[this.home, this.attempt.run.settings.sharedSchema].map(identifier).join()}`,
    );
    throw this.leavesTenant();
  }

  /**
   * The error for a file that sets its own search path, as the first lines of a dump do. With that path, every tenant's
   * run would build in the same schema.
   */
  private leavesTenant(): MigrationFailedError {
    return new MigrationFailedError(
      `It sets a search path that would lead its work out of the schema ${this.home}.`,
      "Take that statement out, since the path is the tenant's already. To change a shared table, name its schema.",
    );
  }

  private report({ name, schema }: Outsider, statement: string): void {
    const { run, step } = this.attempt;
    const { name: migration } = step.migration;
    if (this.reported.has(name)) return;
    this.reported.add(name);
    const message = this.isTenant
      ? `${migration} changes ${name}, which the tenant does not have. The one in ${schema} is left alone.`
      : `${migration} changes ${schema}.${name}, since the schema ${this.home} has nothing of that name.`;
    const remedy = `If that one is meant, name its schema, as in ${identifier(schema)}.${identifier(name)}.`;
    run.log.warn('schema.outside', message, { migration, statement: statement.slice(0, 300), remedy });
  }

  /**
   * Guards the queries of the application's models. They have connections of their own, whose search path cannot be
   * narrowed for one query, so a query that would change a shared table is refused instead. The patch to Sequelize's
   * prototype is never removed, since a process that has loaded the application serves no other tenant.
   */
  private static guardModels(ours: Sequelize, guard: SchemaGuard): void {
    const prototype = Object.getPrototypeOf(ours) as {
      query: (this: Sequelize, ...args: unknown[]) => Promise<unknown>;
    };
    const { query } = prototype;
    if (!current) {
      prototype.query = async function (...args) {
        if (!given.has(this)) await current!.refuseOutsider(String(fieldOf(args[0], 'query') ?? args[0]));
        return query.apply(this, args);
      };
    }
    current = guard;
  }

  private async refuseOutsider(sql: string): Promise<void> {
    const { parser, database, run } = this.attempt;
    const path = `ARRAY[${[this.home, run.settings.sharedSchema].map(literal).join()}]::name[]`;
    const ask = (text: string): ReturnType<typeof database.engine.main.query> => database.engine.main.query(text);
    for (const statement of parser.parse(sql)) {
      const outsider = await this.outsiders.of(statement, ask as Parameters<Outsiders['of']>[1], path);
      if (!outsider) continue;
      throw new MigrationFailedError(
        `A model would change ${outsider.schema}.${outsider.name}, since the tenant has nothing of that name.`,
        `If that one is meant, give the model schema: '${outsider.schema}'.`,
      );
    }
  }
}

/** Puts the session's search path back after the work. */
async function keepingPath(connection: Connection, work: () => Promise<Sent>): Promise<Sent> {
  const [row] = await connection.query('SHOW search_path');
  try {
    return await work();
  } finally {
    // The rollback of a transaction that has failed takes the setting back too.
    if (!connection.lost && connection.transaction !== 'failed') {
      await connection.query(
        `SELECT pg_catalog.set_config('search_path', ${literal(String(row!.search_path))}, false)`,
      );
    }
  }
}
