import { isSameDefinition } from '../../../schema/differences';
import { labelOf, type SchemaObject } from '../../../schema/schema';
import { columnIn, columnsOf } from '../compare/names';
import { familyOf, fitOf, rounds, typeOf } from '../compare/types';
import type { Change } from './change';
import { inTransaction, noted, query, type Statement } from './code';
import { isRetyped, retype, subjectOf, withFacts } from './columns';
import { isEnum, onlyGrows, replaceEnum } from './enums';
import { createIndexSql, dropConstraint, dropIndex, foreignKeySql } from './keys';

/**
 * Plans the conversion of columns to another type, and the removal of the keys and indexes that would block it. On
 * PostgreSQL the keys are dropped, the columns converted and the keys restored in one transaction, so that no table is
 * ever seen without its key, and a value that does not fit rolls it all back. The conversion locks those tables anyway.
 * On MySQL this only drops what is in the way, and later statements of the plan convert the columns and restore the
 * keys.
 */
export class Retyping {
  private readonly replacedEnums: SchemaObject[];
  private readonly converted: SchemaObject[];
  private readonly obstacles: SchemaObject[];

  constructor(private readonly change: Change) {
    this.replacedEnums = change.kept(isEnum).flatMap(([from, to]) => (onlyGrows(from, to) ? [] : to));
    const objects = [...change.from.values()];
    this.converted = objects.filter((object) => object.column && this.isConverted(object));
    this.obstacles = [
      ...objects.filter(({ foreignKey }) => foreignKey),
      ...objects.filter(({ index }) => index),
    ].filter((object) => this.isInTheWay(object));
    for (const [from, to] of change.kept(({ column }) => column)) this.caution(from, to);
  }

  drops(object: SchemaObject): boolean {
    return this.obstacles.includes(object);
  }

  /** Whether these statements also create the dropped key or index again, in its wanted form. */
  restores(object: SchemaObject): boolean {
    const wanted = this.change.to.get(labelOf(object));
    if (!this.change.isPostgres || !this.drops(object) || !wanted) return false;
    return object.index
      ? isSameDefinition(object, wanted)
      : columnsOf(object).join() === columnsOf(wanted).join() && object.foreignKey!.table === wanted.foreignKey!.table;
  }

  /**
   * Returns a column as these statements leave it. It gets its new default together with its new type, since the old
   * default may not be valid for that type.
   */
  after(column: SchemaObject): SchemaObject {
    if (!this.change.isPostgres || !this.converted.includes(column)) return column;
    const wanted = this.change.to.get(labelOf(column));
    if (!wanted) return withFacts(column, { defaultSql: null });
    return { ...withFacts(wanted, { isNullable: column.column!.isNullable }), comment: column.comment };
  }

  statements(): Statement[] {
    const { change } = this;
    if (!change.isPostgres) {
      return this.obstacles.map((object) => (object.index ? dropIndex : dropConstraint)(object, change));
    }
    const replacing = this.replacedEnums.map((type) => replaceEnum(type, change));
    const restored = this.obstacles
      .filter((object) => this.restores(object))
      .map((object) => change.to.get(labelOf(object))!);
    const sql = [
      ...this.obstacles.map(({ kind, bare = '', parent }) =>
        kind === 'index'
          ? `DROP INDEX ${change.qualified(bare, change.table(parent!))}`
          : `${change.alter(parent!)} DROP CONSTRAINT ${change.name(bare)}`,
      ),
      ...replacing.flatMap(({ before }) => before),
      ...this.converted.flatMap((column) => retype(column, this.after(column), change)),
      ...replacing.map(({ after }) => after),
      ...restored
        .toReversed()
        .map((object) =>
          object.index
            ? createIndexSql(object, false, change)
            : `${change.alter(object.parent!)} ${foreignKeySql(object, change)}`,
        ),
    ];
    const statements = sql.length > 1 ? [inTransaction(sql)] : sql.map(query);
    const note =
      'PostgreSQL cannot take a value from a type, so the type is replaced. That fails if a row has the value.';
    return replacing.length ? noted(note, statements) : statements;
  }

  private isConverted(from: SchemaObject): boolean {
    const { change } = this;
    const to = change.to.get(labelOf(from));
    if (this.replacedEnums.some(({ name }) => name === from.column!.enumType)) return true;
    if (!to || !isRetyped(from, to, change)) return false;
    // PostgreSQL adapts the keys by itself if the type stays in its family, as from INTEGER to BIGINT. MySQL allows no
    // change of type at all in a column of a foreign key.
    return !change.isPostgres || familyOf(typeOf(from)) !== familyOf(typeOf(to));
  }

  private isInTheWay(object: SchemaObject): boolean {
    const { change } = this;
    const convertedOf = (table: string, names: string[]): string[] =>
      names.filter((name) => this.converted.includes(columnIn(change.from, table, name, change.dialect)!));
    const own = convertedOf(object.parent!, columnsOf(object));
    const { index, foreignKey } = object;
    if (foreignKey) return own.length + convertedOf(foreignKey.table, foreignKey.references).length > 0;
    const wanted = change.to.get(labelOf(object));
    // The server rebuilds an index for the new type, but it would keep the old casts in a condition or an expression.
    const casts =
      change.isPostgres && object.kind === 'index' ? (index!.fields ? (index!.where ?? '') : index!.body) : '';
    if (own.some((name) => casts.includes(name))) return true;
    // An index that is to be dropped or changed anyway has to go first if the new type cannot be indexed, as JSON
    // cannot.
    const isUnindexable = (name: string): boolean => {
      const column = columnIn(change.to, object.parent!, name, change.dialect);
      return Boolean(column) && (change.isPostgres ? /^json$/ : /(?:text|blob|json)$/).test(typeOf(column!));
    };
    return !(wanted && isSameDefinition(object, wanted)) && own.some(isUnindexable);
  }

  private caution(from: SchemaObject, to: SchemaObject): void {
    const { change } = this;
    const subject = subjectOf(to, change);
    const values = change.to.get(`enum type ${to.column!.enumType}`)?.values ?? to.values;
    if (typeOf(from) === typeOf(to) && from.values?.some((value) => !values?.includes(value))) {
      change.cautions.add(
        `Taking a value from ${subject} rewrites its table, which blocks it meanwhile, and fails if a row has that value.`,
      );
    }
    if (typeOf(from) === typeOf(to) || isInPlace(from, to, change)) return;
    const hasKey =
      !change.isPostgres &&
      this.obstacles.some(
        ({ parent, foreignKey }) => parent === from.parent && foreignKey?.columns.includes(from.bare!),
      );
    const mayNotFit = fitOf(typeOf(from), typeOf(to), change.dialect) !== 'holds';
    change.cautions.add(
      `The new type of ${subject} rewrites its table, which blocks it meanwhile.` +
        (mayNotFit
          ? ` A value that does not fit ${rounds(typeOf(from), typeOf(to), change.dialect) ? 'is rounded, or ' : ''}fails the migration.`
          : '') +
        (hasKey ? ' Its foreign key is gone until the end of the file, so let nothing delete rows meanwhile.' : ''),
    );
  }
}

/** Whether the type only gets longer, in a way that leaves the rows as they are stored. */
function isInPlace(from: SchemaObject, to: SchemaObject, change: Change): boolean {
  const isVarying = (column: SchemaObject): boolean =>
    (change.isPostgres ? /^(?:character varying(?:\(\d+\))?|text)$/ : /^varchar/).test(typeOf(column));
  if (!isVarying(from) || !isVarying(to) || fitOf(typeOf(from), typeOf(to), change.dialect) !== 'holds') return false;
  // MySQL stores the length in one byte up to 255 bytes, and in two above that.
  const bytesPerCharacter = /^utf8mb4/.test(from.column!.collation ?? '')
    ? 4
    : /^utf8/.test(from.column!.collation ?? '')
      ? 3
      : 1;
  const isShort = (column: SchemaObject): boolean => Number(/\d+/.exec(typeOf(column))?.[0]) * bytesPerCharacter < 256;
  return change.isPostgres || isShort(from) === isShort(to);
}
