import { fieldOf } from '../../../base/errors';
import { listSome } from '../../../log/log';
import { type Finding, findingOn } from '../findings/findings';
import { ignoredOptions } from './ignored-options';
import {
  foreignKeysOf,
  labelOf,
  partsOf,
  type Schema,
  type Schemas,
  type SchemaObject,
  tablesIn,
} from '../../../schema/schema';
import { does } from '../statements/part';
import { type Call, type Definition, isFor, isModelDefault, keyOf, type Transcript } from '../statements/transcript';

export const ONLY_ADDS_KEY = 'With "references", changeColumn adds one more foreign key, and passes over the rest.';
// The Sequelize types that a foreign key's column usually has, and their names in either engine's catalog.
const KEY_TYPES: Record<string, RegExp> = {
  INTEGER: /^int/,
  BIGINT: /^bigint/,
  UUID: /^(?:uuid|char\()/,
  STRING: /^(?:varchar|character varying)/,
};

/** What a file asked the query interface for, and did not get. Sequelize raises no error for any of it. */
export function withoutEffect(schemas: Schemas, script: Transcript): Finding[] {
  const tables = tablesIn(schemas.after);
  // A later call for the same column overrules an earlier one.
  const last = new Map(script.calls.map((call) => [JSON.stringify([call.schema, call.table, call.column]), call]));
  const findings = [...last.values()].flatMap((call) => {
    const verdicts = tables.filter((table) => isFor(call, table)).map((table) => unmet(call, table, schemas, script));
    // A call that names no schema may fit tables in several. It is reported only if it had no effect on any of them.
    return verdicts.every(({ length }) => length) ? (verdicts[0] ?? []) : [];
  });
  return [...new Map(findings.map((each) => [each.message, each])).values()];
}

function unmet(call: Call, table: SchemaObject, schemas: Schemas, script: Transcript): Finding[] {
  const { before, after } = schemas;
  const [was, is] = [before, after].map((schema) =>
    partsOf(schema, table.name, 'column').find((column) => isFor(call, table, column)),
  );
  if (is) {
    const isKeyOnly = was && call.method === 'changeColumn' && call.definition.references;
    if (isKeyOnly) return [...passedOver(call.definition, was, is), ...doubledKey(table, is, schemas)];
    const isTried = call.method !== 'createTable' || !before.has(labelOf(table));
    return [...otherValues(call, is, before, script), ...(isTried ? ignoredOptions(call, table, is, after) : [])];
  }
  const isPassedOver = call.method === 'createTable' && !was && before.has(labelOf(table));
  if (!isPassedOver || script.on(table).some(({ facts }) => facts.removes.some(({ column }) => !column))) return [];
  const what = 'exists already, so createTable does nothing, and adds none of the columns that it lacks';
  return [findingOn(table, 'no-effect', what, 'Call addColumn for those, or give the new table another name.')];
}

/** On PostgreSQL, Sequelize makes an ENUM's type only if there is none of that name. */
function otherValues(
  { method, definition }: Call,
  column: SchemaObject,
  before: Schema,
  script: Transcript,
): Finding[] {
  const { type } = column.column!;
  const name = type.replace(/\[\]$/, '');
  const earlier = before.get(`enum type ${name}`)?.values;
  if (!earlier || does(script.parts, 'rename-value')) return [];
  const asked = valuesOf(definition);
  const quote = (value: string): string => `'${value.replaceAll("'", "''")}'`;
  const missing = asked.filter((value) => ![...earlier, ...column.values!].includes(value)).map(quote);
  const cause = `since ${method} leaves the existing type ${name} as it is`;
  if (missing.length) {
    const remedy = `Send ALTER TYPE ${name} ADD VALUE IF NOT EXISTS ${missing[0]}${missing[1] ? ', and the same for the rest' : ''}.`;
    return [findingOn(column, 'no-effect', `does not take ${listSome(missing)}, ${cause}`, remedy)];
  }
  const spare = column.values!.filter((value) => earlier.includes(value) && !asked.includes(value)).map(quote);
  if (method !== 'changeColumn' || !asked.length || !spare.length) return [];
  const remedy = 'To keep a value, list it. To be rid of one, add a CHECK against it as NOT VALID, and validate that.';
  return [findingOn(column, 'no-effect', `still takes ${listSome(spare)}, ${cause}`, remedy)];
}

function valuesOf({ type, values }: Definition): string[] {
  const element = keyOf(type) === 'ARRAY' ? fieldOf(type, 'type') : type;
  const given = keyOf(element) === 'ENUM' && (values ?? fieldOf(element, 'values'));
  return Array.isArray(given) ? given.map(String) : [];
}

function passedOver(definition: Definition, was: SchemaObject, is: SchemaObject): Finding[] {
  const { type, allowNull, defaultValue } = definition;
  const facts = [was.column!, is.column!];
  const isDefaultAsked = defaultValue !== undefined && !isModelDefault(definition);
  const ignored = [
    facts.every((each) => KEY_TYPES[keyOf(type)]?.test(each.type) === false) && `the type ${keyOf(type)}`,
    typeof allowNull === 'boolean' && facts.every((each) => each.isNullable !== allowNull) && `allowNull: ${allowNull}`,
    isDefaultAsked && facts.every((each) => each.hasDefault === (defaultValue === null)) && 'its defaultValue',
  ].filter(Boolean);
  if (ignored.length === 0) return [];
  const remedy = `${ONLY_ADDS_KEY} Leave "references" out. The key that the column has stays, and addConstraint adds a new one.`;
  return [findingOn(is, 'no-effect', `did not get ${ignored.join(' or ')}`, remedy)];
}

function doubledKey(table: SchemaObject, column: SchemaObject, { before, after }: Schemas): Finding[] {
  const keys = foreignKeysOf(table, column, after);
  const isOld = (key: SchemaObject): boolean => before.get(labelOf(key))?.definition === key.definition;
  const added = keys.findLast((key) => !isOld(key));
  const old = keys.find((key) => added && isOld(key) && key.definition !== added.definition);
  if (!old) return [];
  const what = `keeps its foreign key ${old.name} beside the new one, so the old target, onDelete and onUpdate still apply`;
  return [findingOn(column, 'no-effect', what, `${ONLY_ADDS_KEY} First call removeConstraint for ${old.name}.`)];
}
