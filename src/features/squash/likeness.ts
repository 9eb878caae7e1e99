import { ANY_SCHEMA } from '../../migrations/checkpoint';
import { schemaOf } from '../../schema/schema';
import { withoutTimes } from '../../schema/times';
import { departuresOf } from '../drift/departures';
import type { Build, Contents } from './build';
import type { Rows } from './rows';

const OF_ROWS = /^(?:INSERT INTO |SELECT pg_catalog\.setval\()/;

/**
 * Describes how the schemas of two builds differ. Times are ignored, since a default may hold the time of the build.
 */
export function schemaDifferences(one: Contents, other: Contents): string[] {
  const areAlike = (a: string, b: string): boolean => withoutTimes(a) === withoutTimes(b);
  return departuresOf(schemaOf(one.objects), schemaOf(other.objects), { areAlike, isExact: true }).map(
    ({ message }) => message,
  );
}

/** The names of the tables whose rows differ. */
export function tablesThatDiffer(one: Rows, other: Rows, times: 'compared' | 'aside'): string[] {
  const textOf = (rows: string[] = []): string => (times === 'aside' ? rows.map(withoutTimes).sort() : rows).join('\n');
  return [...new Set([...one.keys(), ...other.keys()])].filter(
    (name) => textOf(one.get(name)) !== textOf(other.get(name)),
  );
}

/**
 * Whether the build in ANY_SCHEMA differs from the usual build only in the schema's name. If so, the migrations neither
 * name a schema nor depend on which one they run in, and one checkpoint serves any schema.
 */
export function isPortable(usual: Build, elsewhere: Build): boolean {
  const home = usual.surroundings.schema!;
  const definitionsOf = ({ statements }: Build, name: string): string[] =>
    withoutOwnSchema(statements, name).filter((text) => !OF_ROWS.test(text));
  const renamed = definitionsOf(elsewhere, ANY_SCHEMA).map((text) =>
    text.replaceAll(`${ANY_SCHEMA}.`, () => `${home}.`),
  );
  // Everything has to be created inside ANY_SCHEMA. A table that a migration names as `public.plans` would otherwise be
  // created again for every tenant.
  const staysAtHome = elsewhere.statements.every(
    (text) =>
      !/^CREATE /.test(text) ||
      /^CREATE EXTENSION /.test(text) ||
      text.slice(0, text.indexOf('(') >>> 0).includes(ANY_SCHEMA),
  );
  return (
    staysAtHome &&
    [...elsewhere.rows.values()].flat().every((row) => !row.includes(ANY_SCHEMA)) &&
    withoutTimes(renamed.join('\n')) === withoutTimes(definitionsOf(usual, home).join('\n'))
  );
}

/** Removes the statement that creates the schema `name`, since Lockstep creates it before it loads a checkpoint. */
export function withoutOwnSchema(statements: string[], name: string): string[] {
  return statements.filter((text) => text !== `CREATE SCHEMA IF NOT EXISTS ${name};`);
}
