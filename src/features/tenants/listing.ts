import { resolve } from 'node:path';
import { ConnectionError, detailsOf, InputError, messageOf } from '../../base/errors';
import { hidePasswordOf, parseUrl } from '../../config/url';
import { likelyName } from '../../config/environment';
import type { Run } from '../../context/run';
import { listSome } from '../../log/log';
import { readExactText } from '../../migrations/text';
import { isInShard, type Pattern, patternsIn } from './patterns';
import type { Server } from './server';
import { areSchemas, type Tenant } from './tenant';

const URL_AT_END = /^(?:(.*?)\s+)?([a-z]+:\/\/\S*)$/i;

export interface Selection {
  /** The canaries run before the other tenants. Every shard has all of them. */
  canaries: Tenant[];
  others: Tenant[];
}

/**
 * The tenants of this run, in the order of their names. Nothing is run unless every name that was asked for is known.
 */
export async function selectTenants(run: Run, server: Server): Promise<Selection> {
  const { settings } = run;
  const { tenantsFile, tenantsQuery, createTenants, shard } = settings;
  const lines = tenantsFile
    ? readExactText(resolve(settings.cwd, tenantsFile))
        .split('\n')
        .map((line) => line.trim())
        .filter((line) => line && !line.startsWith('#'))
    : tenantsQuery && (await linesOfQuery(tenantsQuery, server));
  const listed = lines ? tenantsIn(lines, run) : undefined;
  const existing = listed?.every(({ url }) => url) ? new Set<string>() : await server.names();
  const known = listed ?? [...existing].map((name): Tenant => ({ name }));

  const patterns = patternsIn(settings.tenants);
  // A star never means the schema that the tenants share.
  const fits = (pattern: Pattern, { name }: Tenant): boolean =>
    pattern.matches(name) &&
    (Boolean(pattern.name ?? listed) || !areSchemas(settings) || name !== settings.sharedSchema);
  const byName = new Map(known.map((tenant) => [tenant.name, tenant]));
  const chosen = new Map(settings.tenants ? [] : byName);
  for (const pattern of patterns) {
    const { name } = pattern;
    if (name !== undefined && listed && !byName.has(name)) {
      throw unknown(run, [name], byName.keys(), 'is not in the list');
    }
    const found = name === undefined ? known.filter((tenant) => fits(pattern, tenant)) : [byName.get(name) ?? { name }];
    if (found.length === 0) throw noTenant(`--tenants ${pattern.text}`);
    for (const tenant of found) chosen.set(tenant.name, tenant);
  }
  const own = settings.target.database;
  if (!listed && !areSchemas(settings) && chosen.has(own) && !patterns.some(({ name }) => name === own)) {
    throw new InputError(
      `The star also fits ${own}, the database that the run connects to, which may be no tenant. Nothing was run.`,
      `If it is one, add its name to --tenants. If not, give a pattern that leaves it out, or --tenants-query.`,
    );
  }
  if (chosen.size === 0) {
    throw noTenant(settings.tenants ? '--tenants' : tenantsFile ? 'The file of tenants' : 'The query for tenants');
  }

  const missing = [...chosen.values()].filter(({ name, url }) => !url && !existing.has(name));
  if (missing.length && !createTenants) {
    throw unknown(
      run,
      missing.map(({ name }) => name),
      existing,
      'does not exist',
    );
  }
  for (const tenant of missing) tenant.isNew = true;

  const canaries = patternsIn(settings.canary);
  // A canary must be a known tenant, but need not be a chosen one, as when a single tenant is run again.
  const stray = canaries.find((canary) => ![...known, ...missing].some((tenant) => fits(canary, tenant)));
  if (stray) throw new InputError(`--canary ${stray.text} is no tenant.`, 'Correct it.');
  const all = [...chosen.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
  const isCanary = (tenant: Tenant): boolean => canaries.some((canary) => canary.matches(tenant.name));
  return {
    canaries: all.filter(isCanary),
    others: all.filter((tenant) => !isCanary(tenant) && (!shard || isInShard(tenant.name, shard))),
  };
}

function noTenant(source: string): InputError {
  return new InputError(
    `${source} gives no tenant.`,
    'Check it, and that this is the right database. A new tenant needs its whole name, and --create-tenants.',
  );
}

function unknown({ settings }: Run, names: string[], known: Iterable<string>, why: string): InputError {
  const others = [...known];
  const likely = others.length ? likelyName(names[0]!, others) : undefined;
  const create =
    why === 'does not exist'
      ? ` To make a new ${areSchemas(settings) ? 'schema' : 'database'}, migrate with --create-tenants.`
      : '';
  const message =
    names.length > 1 ? `These tenants do not exist: ${listSome(names)}.` : `The tenant ${names[0]} ${why}.`;
  return new InputError(
    `${message} Nothing was run.`,
    `${likely ? `Did you mean ${likely}?` : 'Check the name.'}${create}`,
  );
}

/** A row is a name, a URL, or the two. */
async function linesOfQuery(sql: string, server: Server): Promise<string[]> {
  const rows = await server.readOnly(sql).catch((error: unknown) => {
    if (error instanceof ConnectionError) throw error;
    const remedy = 'Give one SELECT, with a name in its first column.';
    throw new InputError(`The query for tenants failed: ${messageOf(error)}`, remedy, detailsOf(error));
  });
  return rows.map((row) => {
    const [first, second] = Object.values(row).map((value) => (value === null ? '' : (value as string).toString()));
    if (!first) throw new InputError('The query for tenants gave a row with no name.', 'Leave such rows out.');
    return second?.includes('://') ? `${first} ${second}` : first;
  });
}

/**
 * A URL with no name before it is named after its schema or its database. If two would then have the same name, the
 * server is made part of it.
 */
function tenantsIn(lines: string[], { secrets }: Run): Tenant[] {
  const entries = [...new Set(lines)].map((line, at) => {
    if (!line.includes('://')) return { names: [line] };
    hidePasswordOf(line, secrets);
    const [, given, url = ''] = URL_AT_END.exec(line) ?? [];
    const { host = 'localhost', port, database = '', parameters } = parseUrl(url, `the URL of tenant number ${at + 1}`);
    const short = parameters.schema ?? database;
    const long = [host + (port ? `:${port}` : ''), database, parameters.schema].filter(Boolean).join('/');
    return { url, names: given ? [given] : [short, long] };
  });
  const uses = new Map<string, number>();
  for (const name of entries.flatMap(({ names }) => names)) uses.set(name, (uses.get(name) ?? 0) + 1);
  return entries.map(({ url, names }) => {
    const name = names.find((name) => uses.get(name) === 1);
    if (name !== undefined) return { name, url };
    throw new InputError(
      `Two tenants are called ${names.at(-1)}.`,
      'List each once, and put a name of its own before each URL.',
    );
  });
}
