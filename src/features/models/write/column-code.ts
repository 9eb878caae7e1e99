import { words } from '../../../schema/mysql-rows';
import { unquoteText } from '../../../schema/quoting';
import type { SchemaObject } from '../../../schema/schema';
import { usersOf } from '../compare/names';
import { defaultSqlOf, familyOf, NUMBERS, typeOf } from '../compare/types';
import { type Change, fittingName, type Wanted } from './change';
import { type Call, dataType, literal, query, type Statement } from './code';

/** Sequelize's name for a type, by the server's. A length or a precision goes with it. */
const TYPE_NAMES: Record<string, string> = {
  ...{
    'character varying': 'STRING',
    varchar: 'STRING',
    character: 'CHAR',
    char: 'CHAR',
    text: 'TEXT',
    citext: 'CITEXT',
  },
  ...{
    integer: 'INTEGER',
    int: 'INTEGER',
    bigint: 'BIGINT',
    smallint: 'SMALLINT',
    mediumint: 'MEDIUMINT',
    tinyint: 'TINYINT',
  },
  ...{
    numeric: 'DECIMAL',
    decimal: 'DECIMAL',
    'double precision': 'DOUBLE',
    double: 'DOUBLE',
    real: 'REAL',
    float: 'FLOAT',
  },
  ...{ 'timestamp with time zone': 'DATE', datetime: 'DATE', date: 'DATEONLY', 'time without time zone': 'TIME' },
  ...{ boolean: 'BOOLEAN', json: 'JSON', jsonb: 'JSONB', bytea: 'BLOB', blob: 'BLOB' },
  ...{ inet: 'INET', cidr: 'CIDR', macaddr: 'MACADDR', tsvector: 'TSVECTOR', hstore: 'HSTORE' },
};
const USUAL_WIDTH = /^(?:tinyint\([134]\)|smallint\([56]\)|mediumint\([89]\)|int\(1[01]\)|bigint\(20\))/;

function knownType(type: string, change: Change): Call | undefined {
  if (type.endsWith('[]')) {
    const element = knownType(type.slice(0, -2), change);
    return element && dataType('ARRAY', element);
  }
  if (type === 'tinyint(1)') return dataType('BOOLEAN');
  if (type === (change.isPostgres ? 'uuid' : 'time')) return dataType(type.toUpperCase());
  const [, size, kind] = /^(tiny|medium|long)(text|blob)$/.exec(type) ?? [];
  if (kind) return dataType(kind.toUpperCase(), size);

  const [, name = '', sizes, unsigned] = /^([a-z ]+?)(?:\(([\d,]+)\))?( unsigned)?$/.exec(type) ?? [];
  const known = Object.hasOwn(TYPE_NAMES, name) ? TYPE_NAMES[name] : undefined;
  // The last case is a varchar with no length, which `STRING` cannot express, since Sequelize gives it a length of 255.
  if (!known || (unsigned && sizes) || (!sizes && known === 'STRING')) return undefined;
  if (unsigned) return dataType(`${known}.UNSIGNED`);
  return known === 'STRING' && sizes === '255'
    ? dataType(known)
    : dataType(known, ...(sizes?.split(',').map(Number) ?? []));
}

/** The name that Sequelize gives the enum type of a column on PostgreSQL. */
export function usualEnumName(table: SchemaObject, column: string): string {
  return fittingName(`enum_${table.bare}_${column}`, '');
}

/**
 * Whether the column can be written with `ENUM(…)`, which leaves it to Sequelize to create the type. The type has to be
 * new, since Sequelize would silently reuse an existing type of the same name.
 */
export function makesItsEnum(column: SchemaObject, change: Change): boolean {
  const label = `enum type ${column.column!.enumType}`;
  const [type, table] = [change.to.get(label), change.table(column.parent!)];
  const users = usersOf(column.column!.enumType!, change.to);
  const isNew =
    !change.from.has(label) && users.length === 1 && !change.from.has(`column ${column.parent}.${column.name}`);
  return isNew && type?.bare === usualEnumName(table, column.bare!) && (type.schema ?? null) === (table.schema ?? null);
}

export function typeSqlOf(object: SchemaObject, change: Change): string {
  const { declaredType, type, ownCollation } = object.column!;
  const isEnum = !change.isPostgres && typeOf(object) === 'enum';
  const hasOwnWidth = !change.isPostgres && /int\(/.test(type) && !USUAL_WIDTH.test(type);
  const name = isEnum
    ? `enum(${object.values!.map((value) => change.text(value)).join(', ')})`
    : hasOwnWidth
      ? type
      : declaredType;
  return words(name, ownCollation && `COLLATE ${ownCollation}`);
}

function typeCodeOf(object: SchemaObject, change: Change): Call | string {
  const { declaredType, collation, ownCollation, counter, clauses, defaultSql, isNullable } = object.column!;
  const sql = typeSqlOf(object, change);
  if (counter === 'identity') {
    return `${sql} GENERATED ${object.definition.includes('ALWAYS AS') ? 'ALWAYS' : 'BY DEFAULT'} AS IDENTITY`;
  }
  if (change.isPostgres) {
    if (!object.values) return (sql === declaredType && knownType(sql, change)) || sql;
    const values = dataType('ENUM', ...object.values);
    return !makesItsEnum(object, change) ? sql : sql.endsWith('[]') ? dataType('ARRAY', values) : values;
  }
  const charset = change.table(object.parent!).definition.replace(/^\S* |_.*/g, '');
  if (declaredType === 'char(36)' && collation === `${charset}_bin`) return dataType('UUID');
  // These types are written as SQL. Sequelize would leave out the default of a TEXT, BLOB or JSON column, and MySQL may
  // make a TIMESTAMP NOT NULL unless it is explicitly NULL.
  const losesDefault = defaultSql && /^(?:text|blob|json)$/.test(declaredType);
  if (clauses || losesDefault || declaredType.startsWith('timestamp')) {
    return words(sql, isNullable && declaredType.startsWith('timestamp') && 'NULL', clauses);
  }
  return typeOf(object) === 'enum' && !ownCollation
    ? dataType('ENUM', ...object.values!)
    : (knownType(sql, change) ?? sql);
}

/** Writes a constant default as a JavaScript boolean, number or string. Any other default becomes `literal(sql)`. */
function valueCodeOf(sql: string, object: SchemaObject, change: Change): unknown {
  const text = unquoteText(sql, change.dialect);
  const family = familyOf(typeOf(object));
  const plain = text ?? sql;
  if (family === 'boolean' && /^(?:true|false|0|1)$/.test(plain)) return plain === 'true' || plain === '1';
  if (NUMBERS.includes(family) && String(Number(plain)) === plain) return Number(plain);
  return text !== undefined && ['text', 'enum', 'uuid'].includes(family) ? text : literal(sql);
}

/**
 * Whether the comment can go into the column's definition. Sequelize searches the text of a definition for brackets and
 * for keywords such as SERIAL or NOT NULL, and would also find them inside the comment.
 */
export function canInlineComment({ comment }: SchemaObject): boolean {
  return !/[()]|[A-Z]{4}|NOT /.test(comment ?? '');
}

/** A column as `createTable` and `addColumn` take it, without its keys. */
export function attributeOf(object: Wanted, change: Change): Record<string, unknown> {
  const { isNullable, counter } = object.column!;
  const defaultSql = defaultSqlOf(object);
  return {
    type: typeCodeOf(object, change),
    allowNull: isNullable ? undefined : false,
    autoIncrement: counter && counter !== 'identity' ? true : undefined,
    defaultValue:
      defaultSql === undefined ? undefined : (object.defaultValue ?? valueCodeOf(defaultSql, object, change)),
    comment: object.comment && (canInlineComment(object) || !change.isPostgres) ? object.comment : undefined,
  };
}

/** The column's full definition for MySQL's MODIFY and CHANGE, which drop whatever they do not repeat. */
export function definitionOf(object: SchemaObject, change: Change): string {
  const { isNullable, defaultSql, counter, clauses, check } = object.column!;
  return words(
    typeSqlOf(object, change),
    isNullable ? 'NULL' : 'NOT NULL',
    defaultSql && `DEFAULT ${defaultSql}`,
    counter && 'AUTO_INCREMENT',
    clauses,
    object.comment && `COMMENT ${change.text(object.comment)}`,
    check && `CHECK (${check})`,
  );
}

/** MySQL's way to change a column: it takes the whole of the definition that the column is to have. */
export function modifyColumn(column: SchemaObject, as: SchemaObject, change: Change): Statement {
  return query(`${change.alter(column.parent!)} MODIFY ${change.name(column.bare!)} ${definitionOf(as, change)}`);
}
