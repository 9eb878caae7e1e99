/**
 * A database has each extension once, in one schema. A plain CREATE EXTENSION would put it in the first tenant's
 * schema, where no other tenant sees it, and it would be dropped with that tenant. So it is made in the shared schema,
 * and no tenant's file may drop it.
 */
import { MigrationFailedError } from '../../base/errors';
import { EXTENSIONS_LOCK } from '../../dialects/postgres/extensions-lock';
import { identifier, literal } from '../../dialects/postgres/sql';
import type { AttemptView } from '../../execute/interceptor';
import type { Statement } from '../../sql/statement';

const hasExtension = ({ facts }: Statement): boolean => Boolean(facts.createsExtensions ?? facts.dropsExtension);

/** Rewrites a query so that CREATE EXTENSION says IF NOT EXISTS, and DROP EXTENSION drops nothing. */
export function sparingExtensions(statement: Statement, { parser, run, step }: AttemptView): Statement {
  if (!hasExtension(statement)) return statement;
  const { name: migration } = step.migration;
  if (statement.facts.dropsExtension) {
    const message = `Passed over a DROP EXTENSION of ${migration}, since the other tenants use the extension too.`;
    run.log.warn('statement.passed-over', message, { migration, statement: statement.text.slice(0, 300) });
  }
  const spare = (part: Statement): string =>
    hasExtension(part)
      ? part.text
          .replace(/\bCREATE\s+EXTENSION\s+(?!\s|IF\s+NOT\b)/gi, '$&IF NOT EXISTS ')
          .replace(/\bDROP\s+EXTENSION\b[^;]*/gi, 'DROP EXTENSION IF EXISTS lockstep_keeps_it')
      : part.text;
  const [spared] = parser.parse((statement.parts ?? [statement]).map(spare).join('\n;'));
  return { ...statement, ...spared };
}

/**
 * Creates a query's extensions on a separate connection, which commits at once. Other tenants then do not wait for this
 * file's transaction, and do not lose the extension if it is rolled back.
 */
export async function createExtensions(statement: Statement, { run, database }: AttemptView): Promise<void> {
  const { sharedSchema, schema: home } = run.settings;
  for (const { facts, text } of statement.parts ?? [statement]) {
    for (const { name, schema } of facts.createsExtensions ?? []) {
      const where = `SELECT nspname FROM pg_catalog.pg_extension JOIN pg_catalog.pg_namespace n ON n.oid = extnamespace WHERE extname = ${literal(name)}`;
      const connection = await database.connections.open();
      try {
        await connection.query('BEGIN ISOLATION LEVEL READ COMMITTED');
        await connection.runHooks(run.settings);
        const [found] = await connection.query(`SELECT pg_catalog.pg_advisory_xact_lock(${EXTENSIONS_LOCK}); ${where}`);
        if (found && !schema && (await isAnotherTenants(String(found.nspname)))) {
          throw new MigrationFailedError(
            `The extension ${name} is in the schema ${String(found.nspname)}, where this tenant does not see it.`,
            `Move it to the shared schema: ALTER EXTENSION ${identifier(name)} SET SCHEMA ${identifier(sharedSchema)}`,
          );
        }
        if (found) continue;
        const isShared = schema === undefined || schema === home;
        const into = identifier(isShared ? sharedSchema : schema);
        // The file's own text is sent where possible, since it may name a VERSION. The text of a DO block is never
        // sent, since its other statements must not run on this connection.
        const create =
          facts.isBlock || schema === home ? `CREATE EXTENSION ${identifier(name)} SCHEMA ${into} CASCADE` : text;
        await connection.query(`SET LOCAL search_path = ${into}; ${create}\n; COMMIT`);
      } catch (error) {
        // A DO block may create the extension only on a condition, such as that it is available, so the error is
        // ignored. If the block does need the extension, it fails by itself when it runs.
        if (!facts.isBlock || error instanceof MigrationFailedError) throw error;
      } finally {
        await database.connections.release(connection);
      }
    }
  }

  async function isAnotherTenants(schema: string): Promise<boolean> {
    if (schema === sharedSchema || schema === home) return false;
    const history = `${identifier(schema)}.${identifier(run.settings.table)}`;
    const ask = `SELECT FROM pg_catalog.pg_tables WHERE pg_catalog.format('"%s"."%s"', schemaname, tablename) = ${literal(history)}`;
    return Boolean((await database.connections.onMonitorConnection((monitor) => monitor.query(ask)))?.length);
  }
}
