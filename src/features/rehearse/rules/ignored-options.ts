import { fieldOf } from '../../../base/errors';
import { type Finding, findingOn } from '../findings/findings';
import { foreignKeysOf, isOfMysql, isUnique, partsOf, type Schema, type SchemaObject } from '../../../schema/schema';
import type { Call } from '../statements/transcript';

const ACTIONS = { onDelete: 'ON DELETE', onUpdate: 'ON UPDATE' } as const;

const isPrimary = ({ name, definition }: SchemaObject): boolean => name === 'PRIMARY' || /^PRIMARY/.test(definition);

/** Finds the column options, such as `unique`, that work in a model but that the query interface has ignored. */
export function ignoredOptions(call: Call, table: SchemaObject, column: SchemaObject, after: Schema): Finding[] {
  const { method, definition } = call;
  const findings: Finding[] = [];
  const ignored = (option: string, remedy: string): unknown =>
    findings.push(findingOn(column, 'no-effect', `did not get "${option}", which ${method} passes over`, remedy));

  const keys = [...partsOf(after, table.name, 'index'), ...partsOf(after, table.name, 'constraint')]
    .filter((key) => isPrimary(key) || isUnique(key))
    .filter((key) => ` ${key.definition.replace(/[(),]/g, ' ')} `.includes(` ${column.name} `));
  const addIndex = `Call addIndex with { unique: true${isOfMysql(table) ? '' : ', concurrently: true'} }.`;
  if (definition.unique && keys.length === 0) ignored('unique', addIndex);
  if (definition.primaryKey && !keys.some(isPrimary)) {
    ignored('primaryKey', "Call addConstraint with { type: 'primary key' }.");
  }
  const alone = [`UNIQUE (${column.name})`, `UNIQUE BTREE ${column.name}`];
  const own = keys.find((key) => !isPrimary(key) && alone.includes(key.definition));
  if (definition.unique === false && method === 'changeColumn' && own) {
    ignored('unique: false', `Call removeConstraint for ${own.name}.`);
  }

  const [foreignKey, another] = foreignKeysOf(table, column, after);
  for (const option of ['onDelete', 'onUpdate'] as const) {
    const misplaced = fieldOf(definition.references, option);
    const wanted = String(definition[option] ?? misplaced).toUpperCase();
    if (!foreignKey || another || !/^(?:CASCADE|SET )/.test(wanted)) continue;
    if (foreignKey.definition.includes(`${ACTIONS[option]} ${wanted}`)) continue;
    if (misplaced) ignored(`references.${option}`, `Put ${option} beside "references", not inside it.`);
    else if (!definition.references) {
      const how = isOfMysql(table) ? 'with foreign_key_checks off' : 'as NOT VALID, and validate it';
      ignored(option, `Call removeConstraint for ${foreignKey.name}. Then add a new key ${how}.`);
    }
  }

  const [{ collate }, { collation }] = [definition, column.column!];
  if (typeof collate === 'string' && isOfMysql(table) && collation && collation !== collate) {
    ignored('collate', `Give the type as a string, with COLLATE ${collate}.`);
  }
  return findings;
}
