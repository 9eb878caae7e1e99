import { words } from '../../../schema/mysql-rows';
import type { IndexField, SchemaObject } from '../../../schema/schema';
import { shownName, usualAction } from '../compare/names';
import { type Change, fittingName, type Wanted } from './change';
import { Call, call, inTransaction, literal, noted, query, type Statement, TOGETHER } from './code';

// Sequelize would split a name at a dot, or strip the quotes from it, so a name with either is written in plain SQL.
const isPlainName = (name: string): boolean => !/[.`"]/.test(name);

function fieldCode({ name, order, length }: IndexField): unknown {
  return order || length ? { name, order: order ?? undefined, length: length ?? undefined } : name;
}

/**
 * @param isInUse says whether the application may be using the table, which is not so for one that was just created.
 */
export function addIndex(object: Wanted, isInUse: boolean, change: Change): Statement[] {
  const { role, fields, method, where } = object.index!;
  const { bare: name = '', parent } = object;
  const [table, concurrently] = [change.tableCode(parent!), isInUse && change.isPostgres];
  if (role === 'primary' || (object.kind === 'constraint' && !concurrently)) {
    const type = role === 'primary' ? 'primary key' : 'unique';
    const isPlain = fields && /\)$/.test(object.definition) && !object.definition.includes('NULLS');
    return [
      isPlain || !change.isPostgres
        ? call('addConstraint', table, { type, name, fields: fields!.map((field) => field.name) })
        : addOther(object, change),
    ];
  }
  const unique = role === 'unique';
  const kind = change.isPostgres ? { using: method ?? undefined } : { type: method ?? undefined };
  const options = {
    name,
    unique: unique || undefined,
    ...kind,
    where: where ? (object.where ?? literal(where)) : undefined,
    concurrently: concurrently || undefined,
  };
  const building =
    !fields || !isPlainName(name)
      ? query(createIndexSql(object, concurrently, change))
      : fields.some(({ order, length }) => order ?? length)
        ? call('addIndex', table, { fields: fields.map(fieldCode), ...options })
        : call('addIndex', table, fields.map(fieldCode), options);
  if (isInUse && method && !change.isPostgres) {
    change.cautions.add(`MySQL blocks writes while it builds the ${method} index ${name}.`);
  }
  if (object.kind !== 'constraint') return [building];
  return [building, asConstraint(object, name, change)];
}

export function createIndexSql(
  { bare = '', parent, index }: SchemaObject,
  concurrently: boolean,
  change: Change,
): string {
  const { role, body, method } = index!;
  const [unique, on] = [role === 'unique' && 'UNIQUE', `${change.name(bare)} ON ${change.tableSql(parent!)}`];
  if (change.isPostgres) return words('CREATE', unique, 'INDEX', concurrently && 'CONCURRENTLY', on, 'USING', body);
  return words('CREATE', unique, method, 'INDEX', on, body.slice(body.indexOf('(')));
}

function asConstraint({ bare = '', parent, definition }: SchemaObject, index: string, change: Change): Statement {
  const deferral = / DEFERRABLE.*$/.exec(definition)?.[0] ?? '';
  return query(
    `${change.alter(parent!)} ADD CONSTRAINT ${change.name(bare)} UNIQUE USING INDEX ${change.name(index)}${deferral}`,
  );
}

/**
 * Replaces an index with another of the same name. The table always has one of the two, since a duplicate could be
 * inserted while a unique index is missing.
 */
export function replaceIndex(old: SchemaObject, index: Wanted, change: Change): Statement[] {
  const { bare = '', parent } = index;
  if (!change.isPostgres) {
    const { role, method, body } = index.index!;
    const adding = words(
      'ADD',
      role === 'unique' && 'UNIQUE',
      method,
      'INDEX',
      change.name(bare),
      body.slice(body.indexOf('(')),
    );
    return [query(`${change.alter(parent!)} DROP INDEX ${change.name(bare)}, ${adding}`)];
  }
  const interim = fittingName(bare, '_new');
  const renaming = query(
    `ALTER INDEX ${change.qualified(interim, change.table(parent!))} RENAME TO ${change.name(bare)}`,
  );
  return noted('The old index goes only once the new one is there.', [
    ...addIndex({ ...index, kind: 'index', bare: interim }, true, change),
    dropIndex(old, change),
    index.kind === 'constraint' ? asConstraint(index, interim, change) : renaming,
  ]);
}

export function dropIndex(object: SchemaObject, change: Change): Statement {
  if (object.kind === 'constraint') return dropConstraint(object, change);
  const { bare: name = '', parent } = object;
  const table = change.table(parent!);
  if (!change.isPostgres) {
    return isPlainName(name)
      ? call('removeIndex', change.tableCode(parent!), name)
      : query(`${change.alter(parent!)} DROP INDEX ${change.name(name)}`);
  }
  // `removeIndex` looks for the index on the search path, so it would miss the index of a table in another schema.
  if (table.schema ?? !isPlainName(name)) return query(`DROP INDEX CONCURRENTLY ${change.qualified(name, table)}`);
  return call('removeIndex', change.tableCode(parent!), name, { concurrently: true });
}

export function dropConstraint({ parent, bare: name = '', foreignKey }: SchemaObject, change: Change): Statement {
  const table = change.tableCode(parent!);
  if (isPlainName(name) && (change.isPostgres || (foreignKey && typeof table === 'string'))) {
    return call('removeConstraint', table, name);
  }
  return query(
    `${change.alter(parent!)} DROP ${foreignKey && !change.isPostgres ? 'FOREIGN KEY' : 'CONSTRAINT'} ${change.name(name)}`,
  );
}

/**
 * Adds a check, a trigger, or a key that `addConstraint` cannot express. Only `down` adds a check or a trigger, since
 * no model has one.
 */
export function addOther(object: SchemaObject, change: Change): Statement {
  if (object.kind === 'trigger') return query(object.definition);
  const definition = change.isPostgres ? object.definition : object.definition.replace(/^CHECK (.*)$/s, 'CHECK ($1)');
  return query(`${change.alter(object.parent!)} ADD CONSTRAINT ${change.name(object.bare!)} ${definition}`);
}

/**
 * The ON DELETE and ON UPDATE actions that have to be written out. The server's default, which is to refuse, is left
 * out.
 */
export function actionsOf({ foreignKey }: SchemaObject, change: Change): { onDelete?: string; onUpdate?: string } {
  const given = (action: string): string | undefined => (action === usualAction(change.dialect) ? undefined : action);
  return { onDelete: given(foreignKey!.onDelete), onUpdate: given(foreignKey!.onUpdate) };
}

export function foreignKeySql(key: SchemaObject, change: Change): string {
  const { columns, table, references, deferral } = key.foreignKey!;
  const { onDelete, onUpdate } = actionsOf(key, change);
  return words(
    `ADD CONSTRAINT ${change.name(key.bare!)} FOREIGN KEY (${change.names(columns)})`,
    `REFERENCES ${change.tableSql(table)} (${change.names(references)})`,
    onDelete && `ON DELETE ${onDelete}`,
    onUpdate && `ON UPDATE ${onUpdate}`,
    deferral,
  );
}

/** The state of the rows that a new foreign key meets. */
export type Rows = 'none' | 'known to fit' | 'unchecked';

/** @param replaced is a key that the same statement drops. On MySQL its name must differ from that of the new key. */
export function addForeignKey(key: SchemaObject, rows: Rows, change: Change, replaced?: SchemaObject): Statement[] {
  const { columns, table, references, onDelete, onUpdate, deferral } = key.foreignKey!;
  const alter = change.alter(key.parent!);
  const name = change.name(key.bare!);
  const dropping = replaced
    ? `DROP ${change.isPostgres ? 'CONSTRAINT' : 'FOREIGN KEY'} ${change.name(replaced.bare!)}, `
    : '';
  const sql = `${alter} ${dropping}${foreignKeySql(key, change)}`;
  if (change.isPostgres && rows !== 'none') {
    const adding = query(`${sql} NOT VALID`);
    if (key.definition.endsWith('NOT VALID')) return [adding];
    return noted('NOT VALID takes only a brief lock, and VALIDATE then checks the rows while the table is in use.', [
      adding,
      query(`${alter} VALIDATE CONSTRAINT ${name}`),
    ]);
  }
  const adding = (more: object): Call => {
    if (columns.length > 1 || deferral || replaced) return new Call('queryInterface', 'sequelize.query', [sql, more]);
    const target = { table: change.tableCode(table), field: references[0] };
    const options = {
      type: 'foreign key',
      name: key.bare,
      fields: columns,
      references: target,
      onDelete,
      onUpdate,
      ...more,
    };
    return new Call('queryInterface', 'addConstraint', [change.tableCode(key.parent!), options]);
  };
  if (rows === 'none') return [{ call: adding({}) }];
  if (change.isSql && rows === 'unchecked') {
    change.cautions.add(
      `MySQL copies ${shownName(change.table(key.parent!))} to check its new foreign key, and blocks writes meanwhile.`,
    );
    return [{ call: adding({}) }];
  }
  return noted('With its checks off for this one session, MySQL adds the key without copying the table.', [
    ...(rows === 'unchecked' ? [orphanCheck(key, change)] : []),
    inTransaction(['SET foreign_key_checks = 0', adding(TOGETHER), 'SET foreign_key_checks = 1']),
  ]);
}

function orphanCheck(key: SchemaObject, change: Change): Statement {
  const { columns, table, references } = key.foreignKey!;
  const own = columns.map((column) => `child.${change.name(column)}`);
  const matches = references.map((column, at) => `parent.${change.name(column)} = ${own[at]}`);
  const conditions = [
    ...own.map((column) => `${column} IS NOT NULL`),
    `NOT EXISTS (SELECT 1 FROM ${change.tableSql(table)} parent WHERE ${matches.join(' AND ')})`,
  ];
  return {
    failsIfAny: `SELECT 1 FROM ${change.tableSql(key.parent!)} child WHERE ${conditions.join(' AND ')} LIMIT 1`,
    message: `${key.parent}.${columns.join()} has a value that ${table} lacks.`,
  };
}
