import type { Node } from 'libpg-query';
import type { Facts, LockMode, TableLock, TableName } from '../../sql/facts';
import { type Nodes, References, stringsOf, tableOf } from './references';

/** What is known of a schema change beyond its references. Only one that says `isListed` may share a transaction. */
export type SchemaFacts = Partial<Facts> & { isListed?: boolean };

const CONCURRENTLY = 'CONCURRENTLY cannot run inside a transaction block';
const EXCLUSIVE = 'ACCESS EXCLUSIVE';
const RELATION = /^OBJECT_(?:TABLE|VIEW|INDEX|SEQUENCE)$/;
const PART_OF_TABLE = /^OBJECT_(?:COLUMN|TABCONSTRAINT|TRIGGER)$/;
// The listed actions of ALTER TABLE, by the lock that they take.
const ACTIONS: [LockMode, RegExp][] = [
  ['SHARE UPDATE EXCLUSIVE', /^AT_(?:ValidateConstraint|SetStatistics|(?:Set|Reset)RelOptions)$/],
  ['SHARE ROW EXCLUSIVE', /^AT_(?:En|Dis)ableTrig(?:All|User)?$/],
  [EXCLUSIVE, /^AT_(?:(?:Add|Drop)Column|ColumnDefault|AlterColumnType|(?:Set|Drop)(?:NotNull|Expression))$/],
  [EXCLUSIVE, /^AT_(?:(?:Add|Alter|Drop)Constraint|(?:Add|Drop)Identity|SetStorage|ReplicaIdentity|\w+RowSecurity)$/],
];

const lock = (table: TableName, mode: LockMode = EXCLUSIVE): TableLock => ({ table, mode });
const namesOf = (node: Node): string[] => ('List' in node ? stringsOf(node.List.items) : []);
const hasOption = (options: Node[] = [], name: string): boolean =>
  options.some((option) => 'DefElem' in option && option.DefElem.defname === name);

/**
 * Whether the action loses a column's values: by dropping it, or by changing its type with a USING expression that is
 * not made from that column alone.
 */
function losesColumn({ subtype, name, def }: Nodes['AlterTableCmd']): boolean {
  const using = subtype === 'AT_AlterColumnType' && (def as Nodes).ColumnDef.raw_default;
  return using ? new References({ using }).columns.join() !== name!.toLowerCase() : subtype === 'AT_DropColumn';
}

export const SCHEMA_CHANGES: { [Type in keyof Nodes]?: (node: Nodes[Type]) => SchemaFacts } = {
  CreateStmt: ({ relation, inhRelations, partspec, tableElts = [] }) => ({
    isListed: !inhRelations && !partspec && !tableElts.some((element) => 'TableLikeClause' in element),
    creates: [tableOf(relation!)],
    locks: ((inhRelations ?? []) as Nodes[]).map(({ RangeVar }) => lock(tableOf(RangeVar))),
  }),
  ViewStmt: ({ view, replace }) => ({ isListed: true, locks: replace ? [lock(tableOf(view!))] : [] }),
  CreateTrigStmt: ({ relation }) => ({ isListed: true, locks: [lock(tableOf(relation!), 'SHARE ROW EXCLUSIVE')] }),
  CreateSeqStmt: () => ({ isListed: true, locks: [] }),
  CreateEnumStmt: () => ({ isListed: true }),
  CreateDomainStmt: () => ({ isListed: true }),
  CompositeTypeStmt: () => ({ isListed: true }),
  CreateFunctionStmt: ({ funcname }) => ({ isListed: true, createsRoutines: stringsOf(funcname).slice(-1) }),

  IndexStmt({ relation, idxname: index, concurrent, if_not_exists: isConditional }) {
    const table = tableOf(relation!);
    if (!concurrent) return { isListed: true, locks: [lock(table, 'SHARE')] };
    const builds = { table, index, at: relation!.location! };
    return { outside: CONCURRENTLY, concurrent: { builds, isConditional } };
  },

  AlterTableStmt({ relation, cmds = [] }) {
    const table = tableOf(relation!);
    const actions = (cmds as Nodes[]).map(({ AlterTableCmd }) => AlterTableCmd);
    const definitions = actions.map(({ def = {} }) => def as Partial<Nodes>);
    if (definitions.some(({ PartitionCmd }) => PartitionCmd?.concurrent)) {
      return { outside: CONCURRENTLY, concurrent: {} };
    }
    const modes = actions.map(({ subtype }, at) =>
      definitions[at]!.Constraint?.pktable
        ? 'SHARE ROW EXCLUSIVE'
        : ACTIONS.find(([, pattern]) => pattern.test(subtype!))?.[0],
    );
    const reachesKeys = actions.some(({ subtype }) =>
      /^AT_(?:Drop(?:Column|Constraint)|AlterColumnType)$/.test(subtype!),
    );
    return {
      isListed: !modes.includes(undefined),
      locks: [...new Set(modes)].map((mode) => ({ ...lock(table, mode), reachesKeys })),
      removes: actions.filter(losesColumn).map(({ name }) => ({ table: table.name, column: name!.toLowerCase() })),
      columns: actions.filter(losesColumn).flatMap(({ def = {} }) => new References(def).columns),
    };
  },

  RenameStmt({ renameType, relation, subname, newname }) {
    if (!relation) return { removes: renameType === 'OBJECT_SCHEMA' ? [{ table: '*' }] : [] };
    const table = tableOf(relation);
    const isWhole = RELATION.test(renameType!);
    const mode = renameType === 'OBJECT_INDEX' ? 'SHARE UPDATE EXCLUSIVE' : EXCLUSIVE;
    return {
      isListed: renameType !== 'OBJECT_SEQUENCE' && (isWhole || PART_OF_TABLE.test(renameType!)),
      locks: [{ ...lock(table, mode), newName: isWhole ? newname : undefined }],
      removes: isWhole || renameType === 'OBJECT_COLUMN' ? [{ table: table.name, column: subname?.toLowerCase() }] : [],
    };
  },

  DropStmt({ removeType, objects = [], behavior, concurrent, missing_ok: isConditional }) {
    const names = objects.map(namesOf);
    if (concurrent) return { outside: CONCURRENTLY, concurrent: { drops: tableOf(names[0]!), isConditional } };
    if (/^OBJECT_(?:TRIGGER|RULE|POLICY)$/.test(removeType!)) {
      return {
        isListed: removeType === 'OBJECT_TRIGGER',
        locks: names.map((name) => lock(tableOf(name.slice(0, -1)))),
      };
    }
    if (RELATION.test(removeType!) || /MATVIEW|FOREIGN_TABLE/.test(removeType!)) {
      return {
        isListed: RELATION.test(removeType!),
        locks: names.map((name) => ({ ...lock(tableOf(name)), reachesKeys: true })),
        removes: names.map((name) => ({ table: name.at(-1)! })),
      };
    }
    if (removeType === 'OBJECT_SCHEMA') return { removes: [{ table: '*' }], dropsSchemas: stringsOf(objects) };
    // Dropping a type or a function with CASCADE also drops what depends on it, which the statement does not name.
    if (behavior === 'DROP_CASCADE') return { removes: [{ table: '*' }] };
    return { isListed: removeType === 'OBJECT_TYPE' || removeType === 'OBJECT_DOMAIN' };
  },

  CommentStmt({ objtype, object }) {
    const name = PART_OF_TABLE.test(objtype!) ? namesOf(object!).slice(0, -1) : namesOf(object!);
    const isOnTable = RELATION.test(objtype!) || PART_OF_TABLE.test(objtype!);
    return { isListed: isOnTable, locks: isOnTable ? [lock(tableOf(name), 'SHARE UPDATE EXCLUSIVE')] : [] };
  },

  TruncateStmt({ relations, behavior }) {
    const tables = (relations as Nodes[]).map(({ RangeVar }) => tableOf(RangeVar));
    const emptied = behavior === 'DROP_CASCADE' ? ['*'] : tables.map(({ name }) => name);
    return { locks: tables.map((table) => lock(table)), removes: emptied.map((table) => ({ table })) };
  },

  AlterObjectSchemaStmt: ({ relation }) => ({ removes: relation ? [{ table: relation.relname! }] : [] }),
  DropOwnedStmt: () => ({ removes: [{ table: '*' }] }),
  ReindexStmt: ({ params }) => (hasOption(params, 'concurrently') ? { outside: CONCURRENTLY, concurrent: {} } : {}),

  VacuumStmt({ is_vacuumcmd: isVacuum, options, rels = [] }) {
    const tables = (rels as Nodes[]).map(({ VacuumRelation }) => tableOf(VacuumRelation.relation!));
    const outside = isVacuum ? 'VACUUM cannot run inside a transaction block' : undefined;
    return hasOption(options, 'full')
      ? { outside, locks: tables.map((table) => lock(table)) }
      : { outside, kind: 'other' };
  },
};
