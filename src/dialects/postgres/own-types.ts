import pg from 'pg';

const { BOOL, INT2, INT4, OID, JSON: JSON_TYPE, JSONB } = pg.types.builtins;
const TEXT_ARRAY = 1009;
const { arrayParser } = pg.types as unknown as { arrayParser: { create(text: string): { parse(): unknown[] } } };

const PARSERS = new Map<number, (text: string) => unknown>([
  [BOOL, (text) => text === 't'],
  [INT2, Number],
  [INT4, Number],
  [OID, Number],
  [JSON_TYPE, JSON.parse],
  [JSONB, JSON.parse],
  [TEXT_ARRAY, (text) => arrayParser.create(text).parse()],
]);

/**
 * How Lockstep reads the answers to its own queries. pg's parsers will not do, because they are shared with the project,
 * whose config or application may have replaced them. Any type that is not listed stays text.
 */
export const OWN_TYPES = { getTypeParser: (oid: number) => PARSERS.get(oid) ?? String };
