import { isSameDefinition, type Pair, pairsOf } from '../../../schema/differences';
import { labelOf, type SchemaObject } from '../../../schema/schema';
import { columnIn, columnsOf, foldName, isImplied, isIndexOf, partsOf } from '../compare/names';
import { familyOf, typeOf } from '../compare/types';
import type { Change, Wanted } from './change';
import { call, query, type Statement } from './code';
import { makesItsEnum } from './column-code';
import { addColumn, changeColumn, isRetyped } from './columns';
import { addValues, createEnum, dropEnum, onlyGrows, replaceEnum } from './enums';
import { addForeignKey, addIndex, addOther, dropConstraint, dropIndex, type Rows } from './keys';
import { commentOnTable, createTable, inOrderOfKeys, isCheckOrTrigger } from './tables';

type Test = (object: SchemaObject) => unknown;

const isColumn: Test = ({ column }) => column;
const isIndex: Test = ({ index }) => index;
const isForeignKey: Test = ({ foreignKey }) => foreignKey;
const isTable: Test = ({ kind }) => kind === 'table';
const isEnum: Test = ({ kind }) => kind === 'enum type';

/** The statements of a change, in an order in which each can run. What destroys data comes as late as it can. */
export function plan(change: Change): Statement[] {
  return new Planner(change).statements();
}

class Planner {
  private readonly pairs: Pair[];

  constructor(private readonly change: Change) {
    this.pairs = pairsOf(change.to, change.from);
  }

  statements(): Statement[] {
    const { change } = this;
    const created = inOrderOfKeys(this.added(isTable), change.to);
    const dropped = inOrderOfKeys(this.removed(isTable), change.from);
    const indexes = this.indexChanges();
    const keys = this.keyChanges([...indexes.early, ...indexes.late]);
    const laterKeys = new Set(created.circular);
    const usedSchemas = created.tables.map(({ schema }) => schema);

    return [
      ...this.added(({ kind }) => kind === 'schema')
        .filter(({ name }) => usedSchemas.includes(unquoted(name)))
        .map(({ name }) => call('createSchema', unquoted(name))),
      ...[...new Set([...keys.dropped, ...dropped.circular])].map((key) => dropConstraint(key, change)),
      ...indexes.early.map((index) => dropIndex(index, change)),
      ...this.enumChanges(),
      ...this.added(isColumn)
        .sort((a, b) => a.column!.position - b.column!.position)
        .flatMap((column) => addColumn(column, change)),
      ...this.kept(isColumn).flatMap(([from, to]) => changeColumn(this.afterEnumChanges(from), to, change)),
      ...indexes.added.flatMap((index) => addIndex(index, true, change)),
      ...this.added((object) => isCheckOrTrigger(object, change)).map((object) => addOther(object, change)),
      ...created.tables.flatMap((table) => createTable(table, laterKeys, change)),
      ...[...laterKeys].flatMap((key) => addForeignKey(key, 'none', change)),
      ...this.kept(isTable).flatMap(([from, to]) =>
        (from.comment ?? '') === (to.comment ?? '') ? [] : commentOnTable(to, change),
      ),
      ...dropped.tables.toReversed().map(({ name }) => call('dropTable', change.tableCode(name))),
      ...indexes.late.map((index) => dropIndex(index, change)),
      ...keys.added.flatMap(({ key, rows, replaced }) => addForeignKey(key, rows, change, replaced)),
      ...this.removed(isColumn).map((column) => this.dropColumn(column)),
      ...this.removed(isEnum).map((type) => dropEnum(type, change)),
    ];
  }

  private added(test: Test): Wanted[] {
    return this.pairs.flatMap(({ expected, actual }) => (!actual && test(expected!) ? expected! : []));
  }

  private removed(test: Test): SchemaObject[] {
    return this.pairs.flatMap(({ expected, actual }) => (!expected && test(actual!) ? actual! : []));
  }

  /** Each as it is, and as it is to be. */
  private kept(test: Test): [SchemaObject, Wanted][] {
    return this.pairs.flatMap(({ expected, actual }) =>
      expected && actual && test(expected) ? [[actual, expected] as [SchemaObject, Wanted]] : [],
    );
  }

  private dropColumn({ parent, bare }: SchemaObject): Statement {
    const { change } = this;
    const table = change.tableCode(parent!);
    // On MySQL, Sequelize would look for the column's keys in a database that has the name of the schema.
    return change.isPostgres || typeof table === 'string'
      ? call('removeColumn', table, bare)
      : query(`${change.alter(parent!)} DROP ${change.name(bare!)}`);
  }

  private replacedEnums(): SchemaObject[] {
    return this.kept(isEnum).flatMap(([from, to]) => (onlyGrows(from, to) ? [] : to));
  }

  private enumChanges(): Statement[] {
    const { change } = this;
    const usersOf = (type: SchemaObject, schema: Change['to']): SchemaObject[] =>
      [...schema.values()].filter(({ column }) => column?.enumType === type.name);
    const isMadeByColumn = (type: SchemaObject): boolean =>
      usersOf(type, change.to).some((column) => makesItsEnum(column, change));
    return [
      ...this.added(isEnum)
        .filter((type) => !isMadeByColumn(type))
        .map((type) => createEnum(type, change)),
      ...this.kept(isEnum).flatMap(([from, to]) =>
        onlyGrows(from, to)
          ? addValues(from, to, change)
          : replaceEnum(
              to,
              usersOf(from, change.from).map((column) => this.afterEnumChanges(column)),
              change,
            ),
      ),
    ];
  }

  /** A column whose type is replaced gets its new default there and then, since the old one may be the value that goes. */
  private afterEnumChanges(column: SchemaObject): SchemaObject {
    const { enumType } = column.column!;
    if (!this.replacedEnums().some(({ name }) => name === enumType)) return column;
    const wanted = this.change.to.get(labelOf(column))?.column;
    return {
      ...column,
      column: { ...column.column!, defaultSql: wanted && wanted.enumType === enumType ? wanted.defaultSql : null },
    };
  }

  /** Whether a key or an index on that column would be in the way of a change of its type. */
  private isConverted(table: string, name: string): boolean {
    const { change } = this;
    const [from, to] = [change.from, change.to].map((schema) => columnIn(schema, table, name, change.dialect));
    if (from && this.replacedEnums().some((type) => type.name === from.column!.enumType)) return true;
    if (!from || !to || !isRetyped(from, to, change)) return false;
    return !change.isPostgres || familyOf(typeOf(from)) !== familyOf(typeOf(to));
  }

  /** An index goes only once its successor is there, unless it is in the way. */
  private indexChanges(): { early: SchemaObject[]; added: Wanted[]; late: SchemaObject[] } {
    const { change } = this;
    const isOnConverted = (index: SchemaObject): boolean =>
      columnsOf(index).some((name) => this.isConverted(index.parent!, name));
    // The server rebuilds a plain index for the new type by itself, but it would keep a condition's old casts.
    const rebuilt = this.kept(isIndex).filter(
      ([from, to]) =>
        !isSameDefinition(from, to) ||
        (change.isPostgres && (from.index!.where ?? !from.index!.fields) && isOnConverted(from)),
    );
    // An index of MySQL's making has to get its name back, or `up` could not drop it a second time.
    const comesByItself = (index: SchemaObject): boolean =>
      isImplied(index, change.to, change.dialect) &&
      (change.to.has(`constraint ${index.name} on ${index.parent}`) ||
        partsOf(change.from, index.parent!).some(
          (other) => isImplied(other, change.from, change.dialect) && other.index!.body === index.index!.body,
        ));
    const added = [...this.added(isIndex).filter((index) => !comesByItself(index)), ...rebuilt.map(([, to]) => to)];
    const goesWithColumns = (index: SchemaObject): boolean =>
      columnsOf(index).length > 0 &&
      columnsOf(index).every((name) => !columnIn(change.to, index.parent!, name, change.dialect));
    const stillImplied = (index: SchemaObject): boolean =>
      isImplied(index, change.from, change.dialect) &&
      partsOf(change.to, index.parent!).some((key) => isIndexOf(index, key));
    const isInTheWay = (index: SchemaObject): boolean =>
      isOnConverted(index) ||
      [...change.to.values()].some(
        (other) => other.index && other.bare === index.bare && (change.isPostgres || other.parent === index.parent),
      );
    const removed = this.removed(isIndex).filter((index) => !stillImplied(index));
    const isSuperseded = (index: SchemaObject): boolean =>
      isImplied(index, change.from, change.dialect) &&
      added.some((other) => other.parent === index.parent && other.index!.columns[0] === index.index!.columns[0]);
    return {
      // MySQL may drop an index of its own making when another can serve, so that one goes before this can happen.
      early: [...removed.filter((index) => isInTheWay(index) || isSuperseded(index)), ...rebuilt.map(([from]) => from)],
      added,
      late: removed.filter((index) => !isInTheWay(index) && !isSuperseded(index) && !goesWithColumns(index)),
    };
  }

  private keyChanges(droppedIndexes: SchemaObject[]): {
    dropped: SchemaObject[];
    added: { key: SchemaObject; rows: Rows; replaced?: SchemaObject }[];
  } {
    const { change } = this;
    const fold = (name: string | null | undefined): string => foldName(name ?? '', change.dialect);
    const isOnConverted = ({ parent, foreignKey }: SchemaObject): boolean =>
      foreignKey!.columns.some((name) => this.isConverted(parent!, name)) ||
      foreignKey!.references.some((name) => this.isConverted(foreignKey!.table, name));
    // MySQL drops no index that a key may rely on.
    const losesIndex = ({ parent, foreignKey }: SchemaObject): boolean =>
      !change.isPostgres &&
      droppedIndexes.some(({ parent: table, index }) =>
        [
          [parent, foreignKey!.columns[0]],
          [foreignKey!.table, foreignKey!.references[0]],
        ].some(([owner, name]) => table === owner && fold(index!.columns[0]) === fold(name)),
      );
    const isInTheWay = (key: SchemaObject): boolean => isOnConverted(key) || losesIndex(key);
    const sameIn = (
      from: SchemaObject,
      to: SchemaObject,
      facts: (keyof NonNullable<SchemaObject['foreignKey']>)[],
    ): boolean => facts.every((fact) => String(from.foreignKey![fact] ?? '') === String(to.foreignKey![fact] ?? ''));
    const leadsAlike = (from: SchemaObject, to: SchemaObject): boolean =>
      sameIn(from, to, ['columns', 'table', 'references']);

    const redone = this.kept(isForeignKey).filter(
      ([from, to]) =>
        isInTheWay(from) || !leadsAlike(from, to) || !sameIn(from, to, ['onDelete', 'onUpdate', 'deferral']),
    );
    const isSwapped = (from: SchemaObject, to: SchemaObject): boolean =>
      change.isPostgres && !isInTheWay(from) && leadsAlike(from, to);
    const ofDroppedTables = this.removed(isTable).flatMap(({ name }) =>
      partsOf(change.from, name).filter(isForeignKey),
    );
    const isAllNull = (key: SchemaObject): boolean =>
      columnsOf(key).some((name) => {
        const { isNullable, hasDefault } = columnIn(change.to, key.parent!, name, change.dialect)!.column!;
        return isNullable && !hasDefault && !columnIn(change.from, key.parent!, name, change.dialect);
      });
    return {
      dropped: [
        ...this.removed(isForeignKey),
        ...redone.flatMap(([from, to]) => (isSwapped(from, to) ? [] : from)),
        ...ofDroppedTables.filter(isInTheWay),
      ],
      added: [
        ...this.added(isForeignKey).map((key) => ({
          key,
          rows: isAllNull(key) ? ('known to fit' as const) : ('unchecked' as const),
        })),
        ...redone.map(([from, key]) => ({
          key,
          rows: 'unchecked' as const,
          replaced: isSwapped(from, key) ? from : undefined,
        })),
      ],
    };
  }
}

/** PostgreSQL's catalog gives a schema's name as SQL. */
function unquoted(name: string): string {
  return /^"(.*)"$/s.exec(name)?.[1]!.replaceAll('""', '"') ?? name;
}
