import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { codeOf, fieldOf, InputError, messageOf } from '../../base/errors';
import type { Settings } from '../../config/settings';
import type { Tls } from '../../config/tls';
import { RESUME_KEY } from '../../database/engine';
import type { LiveDatabase } from '../../schema/live-database';
import { OWN_TABLES } from '../../sql/metadata-tables';
import { splitSql } from '../../sql/split';

const LEADING_COMMENTS = /^(?:\s|--.*)*/;
// These lines of a dump describe pg_dump, its session or the machine, and not what the migrations have built.
const NOT_THE_SCHEMA = /^(?:\\|SET |SELECT pg_catalog\.set_config\(|COMMENT ON EXTENSION )/;
const ACCESS_METHOD = /^SET (default_table_access_method = (.*));$/;
const TLS_FILES = { ca: 'PGSSLROOTCERT', cert: 'PGSSLCERT', key: 'PGSSLKEY' } as const;

const execute = promisify(execFile);

/** Throws if pg_dump is missing or is older than the server. It is called before the build, which can take long. */
export async function refuseUnfitPgDump({ pgDump }: Settings, serverVersion: string): Promise<void> {
  const majorOf = (version: string): number => Number(/\d+/.exec(version)?.[0]);
  const needed = majorOf(serverVersion);
  const remedy = `Install the client of PostgreSQL ${needed}, such as Debian's postgresql-client-${needed}, or set MIGRATE_PG_DUMP to the path of its pg_dump.`;
  const { stdout } = await execute(pgDump, ['--version']).catch((error: unknown) => {
    const why = codeOf(error) === 'ENOENT' ? 'there is no such program' : messageOf(error);
    throw new InputError(`Cannot run ${pgDump}: ${why}.`, remedy);
  });
  if (majorOf(stdout) >= needed) return;
  throw new InputError(
    `${pgDump} is version ${majorOf(stdout)}, and cannot dump a server of version ${needed}.`,
    remedy,
  );
}

/** The statements that build the database, without Lockstep's own tables. */
export async function pgDump(live: LiveDatabase, withRows: boolean): Promise<string[]> {
  const { engine } = live.database;
  const ours = [engine.tables.history, ...[...OWN_TABLES, RESUME_KEY].map((name) => `*.${name}`)];
  const text = await runPgDump(live, [
    ...(withRows ? ['--rows-per-insert=100'] : ['--schema-only']),
    ...['--no-owner', '--no-tablespaces', '--no-password', '--encoding=UTF8', '--exclude-schema=lockstep'],
    ...ours.map((pattern) => `--exclude-table=${pattern}`),
  ]);
  const [role] = await engine.main.query('SELECT pg_catalog.quote_ident(current_user) AS name');
  const all = [...splitSql(text, 'postgres')]
    .map((part) => part.text.replace(LEADING_COMMENTS, '').replace(/;?\s*$/, ';'))
    .filter((statement) => statement !== ';');
  const hasOwnMethod = all.some((statement) => (ACCESS_METHOD.exec(statement)?.[2] ?? 'heap') !== 'heap');
  return all
    .flatMap((statement) => {
      if (hasOwnMethod && ACCESS_METHOD.test(statement)) return statement.replace(ACCESS_METHOD, 'SET LOCAL $1;');
      return NOT_THE_SCHEMA.test(statement) ? [] : statement;
    })
    .map((statement) =>
      statement.replace(`ALTER DEFAULT PRIVILEGES FOR ROLE ${String(role!.name)} `, 'ALTER DEFAULT PRIVILEGES '),
    );
}

/** The login is passed in environment variables, since other users of the machine can read a process's arguments. */
async function runPgDump({ run }: LiveDatabase, args: string[]): Promise<string> {
  const { target: given, pgDump, processVariables } = run.settings;
  const { host, port, database, user, password, tls } = (await given.next?.()) ?? given;
  const dir = mkdtempSync(join(tmpdir(), 'lockstep-'));
  const env = {
    ...Object.fromEntries(Object.entries(processVariables).filter(([name]) => !/^PG(?!PASS)/.test(name))),
    ...{ PGHOST: host, PGPORT: String(port), PGDATABASE: given.database || database, PGUSER: user, PGTZ: 'UTC' },
    ...{ PGSSLMODE: tls.mode, ...tlsFiles(tls, dir), ...(password && { PGPASSWORD: password }) },
  };
  try {
    return (await execute(pgDump, args, { env, maxBuffer: Infinity })).stdout;
  } catch (error) {
    run.stop.throwIfRequested();
    const said = String(fieldOf(error, 'stderr')).trim() || messageOf(error);
    throw new InputError(`${pgDump} failed: ${said}`, 'It logs in as Lockstep does. Correct what it says.');
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

/** libpq takes certificates only from files. */
function tlsFiles(tls: Tls, dir: string): Record<string, string> {
  const variables: Record<string, string> = tls.mode === 'verify-full' ? { PGSSLROOTCERT: 'system' } : {};
  for (const [part, variable] of Object.entries(TLS_FILES)) {
    const content = fieldOf(tls, part) ?? fieldOf(tls.given, part);
    if (!content) continue;
    writeFileSync((variables[variable] = join(dir, part)), [content as string].flat().join('\n'), { mode: 0o600 });
  }
  return variables;
}
