import type { Row } from '../../database/connection';
import { literal } from '../../dialects/postgres/sql';
import type { Target } from '../../sql/facts';
import type { Statement } from '../../sql/statement';

const CATALOGS = {
  relation: ['pg_class', 'relname', 'relnamespace'],
  type: ['pg_type', 'typname', 'typnamespace'],
  routine: ['pg_proc', 'proname', 'pronamespace'],
};
// Matches every word that could be a table's name, and the dot before it if it is qualified.
const WORD = /(\.\s*)?(?:"((?:[^"]|"")+)"|([a-z_]\w*))/gi;
// These functions take the name of a sequence, or of its table, as text.
const SET_SEQUENCE = /\bsetval\s*\(\s*(?:pg_get_serial_sequence\s*\(\s*)?'(?:"([^"']+)"|(\w+))'/gi;

export type Ask = (sql: string) => Promise<Row[] | undefined>;

/** An object in another schema that a statement would change through the search path, without naming that schema. */
export interface Outsider {
  name: string;
  schema: string;
}

const keyOf = ({ kind, name }: Target): string => `${kind} ${name}`;

/** Finds the names that the search path would lead out of a schema, because that schema lacks them. */
export class Outsiders {
  /**
   * The names that no other schema on the path has. That is true of most, and the server is asked about each only once.
   */
  private readonly onlyAtHome = new Set<string>();

  constructor(private readonly home: string) {}

  /**
   * @param path is an SQL expression for the schemas of the search path. If the home schema is not the first of them,
   * the file has chosen a schema itself, and nothing is reported.
   */
  async of(statement: Statement, ask: Ask, path = 'pg_catalog.current_schemas(false)'): Promise<Outsider | undefined> {
    const parts = (statement.parts ?? [statement]).map((part) => ({ ...part, targets: targetsOf(part) }));
    const asked = parts.flatMap(({ targets }) => targets).filter((target) => !this.onlyAtHome.has(keyOf(target)));
    if (asked.length === 0) return undefined;
    const places = await this.placesOf(asked, ask, path);

    // Earlier statements of the same query may make a table at home, or take it away.
    for (const { facts, targets } of parts) {
      for (const { name, schema = this.home } of facts.creates) places.get(`relation ${name}`)?.unshift(schema);
      for (const target of targets) {
        const [schema = this.home] = places.get(keyOf(target)) ?? [];
        if (schema !== this.home) return { name: target.name, schema };
      }
      for (const { table } of facts.removes.filter(({ column }) => !column)) places.get(`relation ${table}`)?.shift();
    }
    return undefined;
  }

  /** For each target, the schemas on the search path that have an object of its name, in the order of the path. */
  private async placesOf(targets: Target[], ask: Ask, path: string): Promise<Map<string, string[]>> {
    const selects = Object.entries(CATALOGS).flatMap(([kind, [catalog, name, namespace]]) => {
      const names = new Set(targets.filter((target) => target.kind === kind).map((target) => literal(target.name)));
      return names.size === 0
        ? []
        : `SELECT DISTINCT '${kind} ' || wanted AS key, schema::text, place
             FROM path, pg_catalog.unnest(ARRAY[${[...names].join()}]::name[]) wanted,
                  LATERAL (SELECT FROM pg_catalog.${catalog} WHERE ${name} = wanted AND ${namespace} = path.oid LIMIT 1) found`;
    });
    const rows = await ask(
      `WITH path AS (SELECT schema, place, (SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = schema)
                       FROM pg_catalog.unnest(${path}) WITH ORDINALITY listed (schema, place) WHERE (${path})[1] = ${literal(this.home)})
       ${selects.join(' UNION ALL ')} UNION ALL SELECT '', '', 0 FROM path WHERE place = 1 ORDER BY place`,
    );
    const places = new Map<string, string[]>();
    for (const { key, schema } of (rows ?? []) as { key: string; schema: string }[]) {
      places.set(key, [...(places.get(key) ?? []), schema]);
    }
    // The query returns a row with an empty key only if the path begins with the home schema. Otherwise it has looked
    // at nothing, and its answer must not be cached.
    for (const key of places.has('') ? targets.map(keyOf) : []) {
      if (!places.get(key)?.some((schema) => schema !== this.home)) this.onlyAtHome.add(key);
    }
    return places;
  }
}

/**
 * The objects that a statement changes without naming their schema. SQL that a DO block builds at run time cannot be
 * read, so in such a block any word counts as a possible table.
 */
function targetsOf({ facts, text: given, values }: Statement): Target[] {
  const bound = Array.isArray(values) && /\bsetval\b/i.test(given);
  const text = bound
    ? given.replace(/\$(\d+)/g, (_, place: string) => `'${String(values[Number(place) - 1])}'`)
    : given;
  const words = facts.isBlock && facts.isOpaque ? [...text.matchAll(WORD)].filter(([, dot]) => !dot) : [];
  const tables = [
    ...facts.writes,
    ...words.map(([, , quoted, plain]) => ({ name: quoted?.replaceAll('""', '"') ?? plain!.toLowerCase() })),
    ...[...text.matchAll(SET_SEQUENCE)].map(([, quoted, plain]) => ({ name: quoted ?? plain!.toLowerCase() })),
  ];
  const all: Target[] = [...(facts.alters ?? []), ...tables.map((table) => ({ ...table, kind: 'relation' as const }))];
  return all.filter(({ schema }) => schema === undefined);
}
