import { resolve } from 'node:path';
import type { Dialect } from '../base/dialect';
import { readExactText } from '../migrations/text';
import type { Secrets } from '../log/secrets';
import { variablesOf } from './definitions';
import { type Environment, unquote } from './environment';
import type { Faults } from './faults';
import type { ProjectDriver } from './project-driver';
import { resolveTls, type Tls, type TlsRequest } from './tls';
import { isTlsParameter, tlsRequestsIn } from './tls-parameters';
import { hidePasswordOf, parseUrl } from './url';

/** The database to reach, and how. */
export interface Target {
  dialect: Dialect;
  /** Whether the dialect was given as "mariadb". In that dialect, Sequelize takes a schema for a database. */
  namedMariadb: boolean;
  /** A name, an address, or the path of a socket. */
  host: string;
  port: number;
  database: string;
  user?: string;
  password?: string;
  tls: Tls;
  /** What `tls` was made from. */
  tlsRequests: TlsRequest[];
  /** For a config whose password is a function, or that has a beforeConnect hook: the target of the next connection. */
  next?: () => Promise<Target>;
  driverOptions: Record<string, unknown>;
  projectDriver?: ProjectDriver;
  source: string;
  /** A name that the log shows in place of the address. */
  label?: string;
}

/** One place that may name a database, in the form of the environment's variables. */
export interface Candidate {
  source: string;
  values: Environment;
  /** A config file's `dialectOptions.ssl`. */
  ssl?: unknown;
}

export interface TargetContext {
  cwd: string;
  /** The source of PGDATABASE, PGUSER and PGPASSWORD, which fill in what a candidate leaves out, as they do in pg. */
  environment: Environment;
  faults: Faults;
  secrets: Secrets;
  warnings: string[];
}

const DIALECTS: Record<string, Dialect> = {
  postgres: 'postgres',
  postgresql: 'postgres',
  mysql: 'mysql',
  mariadb: 'mysql',
};
const DRIVER_PARAMETERS: Record<Dialect, string[]> = {
  postgres: ['application_name', 'options', 'statement_timeout', 'sslnegotiation'],
  mysql: ['charset', 'multipleStatements', 'allowPublicKeyRetrieval', 'enableCleartextPlugin'],
};
const ADDRESS_PARAMETERS = /^(?:host|port|user|password|dbname|socket(?:Path)?)$/;
const SCHEMA_PARAMETERS = /^(?:schema|currentSchema|search_?path)$/i;

export function dialectOf(name: string | undefined): Dialect | undefined {
  const word = name?.toLowerCase() ?? '';
  return Object.hasOwn(DIALECTS, word) ? DIALECTS[word] : undefined;
}

export function namesDatabase({ values }: Candidate): boolean {
  return Boolean(values.DATABASE_URL ?? values.DATABASE_URL_FILE ?? values.DB_HOST ?? values.DB_NAME);
}

/**
 * Reads the address, the login and the TLS settings from one candidate. Its separate values, such as DB_USER, fill in
 * what its URL leaves out.
 */
export function readTarget({ source, values, ssl }: Candidate, around: TargetContext): Target | undefined {
  const { cwd, faults, secrets, warnings } = around;
  const valueOrFile = (name: string): string | undefined => {
    const file = values[`${name}_FILE`];
    if (file && values[name]) return faults.add(`Both ${name} and ${name}_FILE are set.`, 'Set one of them.');
    return file ? faults.check(() => readExactText(resolve(cwd, file)).replace(/\n+$/, '')) : values[name];
  };
  const separatePassword = valueOrFile('DB_PASSWORD');
  const urlText = valueOrFile('DATABASE_URL');
  secrets.add(separatePassword);
  hidePasswordOf(urlText, secrets);

  const urlName = ['--url', 'MIGRATE_SCRATCH_URL', 'MIGRATE_REPLICA_URL'].includes(source)
    ? source
    : `the URL in ${source}`;
  const url = urlText === undefined ? undefined : faults.check(() => parseUrl(unquote(urlText), urlName));
  if (!url && (values.DATABASE_URL ?? values.DATABASE_URL_FILE)) return undefined;
  const parameters = url?.parameters ?? {};

  const dialectName = url?.scheme ?? values.DB_DIALECT;
  const dialect = dialectOf(dialectName);
  if (dialectName && !dialect) {
    faults.add(
      `Lockstep has no dialect "${dialectName}".`,
      'Use postgres, mysql or mariadb; keep sequelize-cli for the others.',
    );
  } else if (!dialect) {
    faults.add(`A database is named in ${source}, but no dialect.`, 'Set DB_DIALECT to postgres, mysql or mariadb.');
  }
  const libpq = dialect === 'postgres' ? around.environment : {};
  const database = parameters.dbname ?? url?.database ?? values.DB_NAME ?? libpq.PGDATABASE;
  if (!database && (dialect ?? !dialectName)) {
    faults.add(
      `The database's name is missing from ${source}.`,
      url ? 'End the URL with /NAME.' : 'Set DB_NAME, or "database" in a config file.',
    );
  }

  // A Kubernetes Service named "db" sets DB_PORT=tcp://…, which means nothing beside a URL.
  const isServiceLink = values.DB_PORT?.startsWith('tcp://');
  const port = readPort(parameters.port ?? url?.port ?? (url && isServiceLink ? undefined : values.DB_PORT), faults);

  const tlsRequest = faults.check(() => tlsRequestOf(parameters, values, ssl));
  // TLS is resolved here for this candidate alone, so that a wrong mode is reported along with the other errors.
  const tls = tlsRequest && faults.check(() => resolveTls([tlsRequest], dialect ?? 'postgres', cwd, 'partial'));
  if (!dialect || !database || !tls) return undefined;

  const driverOptions: Target['driverOptions'] = {};
  for (const [name, value] of Object.entries(parameters)) {
    if (DRIVER_PARAMETERS[dialect].includes(name)) driverOptions[name] = { true: true, false: false }[value] ?? value;
    else if (SCHEMA_PARAMETERS.test(name)) {
      if (value !== (values.DB_SCHEMA ?? 'public')) {
        warnings.push(
          `The URL's parameter "${name}" is ignored, as by Sequelize. To migrate in that schema, set DB_SCHEMA=${value}.`,
        );
      }
    } else if (!ADDRESS_PARAMETERS.test(name) && !isTlsParameter(name)) {
      warnings.push(`The URL's parameter "${name}" is ignored.`);
    }
  }
  const host = parameters.socket ?? parameters.socketPath ?? parameters.host ?? url?.host ?? values.DB_HOST;
  return {
    dialect,
    namedMariadb: dialectName?.toLowerCase() === 'mariadb',
    host: host?.replace(/^\[(.*)\]$/, '$1') ?? 'localhost',
    port: port ?? (dialect === 'postgres' ? 5432 : 3306),
    database,
    user: parameters.user ?? url?.user ?? values.DB_USER ?? libpq.PGUSER,
    password: parameters.password ?? url?.password ?? separatePassword ?? libpq.PGPASSWORD,
    tls,
    tlsRequests: [tlsRequest],
    driverOptions,
    source,
  };
}

/** All that one candidate says about TLS, as one request. */
export function tlsRequestOf(parameters: Record<string, string>, values: Environment, given?: unknown): TlsRequest {
  const { DB_SSL_MODE, DB_SSL_CA_FILE: caFile, DB_SSL_CERT_FILE: certFile, DB_SSL_KEY_FILE: keyFile } = values;
  const inUrl = tlsRequestsIn(parameters);
  const request = Object.assign(
    { caFile, certFile, keyFile },
    ...inUrl,
    given !== undefined && { given },
  ) as TlsRequest;
  return { ...request, modes: [...inUrl.flatMap(({ modes = [] }) => modes), DB_SSL_MODE] };
}

function readPort(text: string | undefined, faults: Faults): number | undefined {
  try {
    return variablesOf({ DB_PORT: text }).get('DB_PORT').asPortNumber();
  } catch {
    return text?.startsWith('tcp://')
      ? faults.add(
          `DB_PORT is "${text}", which Kubernetes sets for a Service named "db".`,
          'Set DB_PORT to the port number yourself, or set enableServiceLinks: false on the pod.',
        )
      : faults.add("The port (DB_PORT, or the URL's) is not a number from 1 to 65535.", 'Correct it.');
  }
}

/** The target as a URL without its password, for the log. */
export function describeTarget({ dialect, user, host, port, database, label }: Target): string {
  if (label) return label;
  const login = user ? `${user}@` : '';
  if (host.startsWith('/')) return `${dialect}://${login}/${database}?host=${host}`;
  return `${dialect}://${login}${host.includes(':') ? `[${host}]` : host}:${port}/${database}`;
}
