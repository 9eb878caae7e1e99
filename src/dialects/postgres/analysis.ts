import type * as LibpgQuery from 'libpg-query';
import type { Node, RangeVar } from 'libpg-query';
import { requireInstalled } from '../../base/installed';
import { withoutOptimisingWasm } from '../../base/v8-flags';
import { type Analyze, combine, type Facts, factsWith, type Kind, type TableLock, UNKNOWN } from '../../sql/facts';
import { changesSession, isListed, onlyReads } from './functions';
import { type Nodes, References, stringsOf, tableOf } from './references';
import { targetsOf } from './targets';
import { SCHEMA_CHANGES, type SchemaFacts } from './schema-changes';

const TRANSACTION_KINDS: [Kind, RegExp][] = [
  ['begin', /_(?:BEGIN|START)$/],
  ['commit', /_(?:COMMIT|PREPARE)$/],
  ['rollback', /_ROLLBACK$/],
  ['savepoint', /_(?:SAVEPOINT|RELEASE|ROLLBACK_TO)$/],
];
const SAVEPOINT_ACTIONS: Record<string, 'set' | 'release' | 'rollback'> = {
  TRANS_STMT_SAVEPOINT: 'set',
  TRANS_STMT_RELEASE: 'release',
  TRANS_STMT_ROLLBACK_TO: 'rollback',
};
const CHANGES_SCHEMA = /^(?:Create|Alter|Drop|Grant|Define|Rule|SecLabel|Cluster|Refresh|Reassign|Import)/;
// These schema changes, like the listed ones, are known to destroy no stored value that their facts do not name.
const KEEPS_VALUES =
  /^(?:Create(?!Subscription)|Alter(?:Enum|Seq|Owner)|Grant|Comment|Index|Reindex|Vacuum|Refresh|Rename|DropStmt|Truncate)/;
// These are known never to run in a transaction. Any other that the server refuses there is sent again outside, so this
// list only spares the server's log an error.
const REFUSES_TRANSACTION = /^(?:(?:Create|Drop)(?:db|TableSpace)|AlterSystem)Stmt$/;
// The statements of PL/pgSQL that do nothing but what their SQL and their expressions say.
const PLAIN_STEP =
  /^(?:block|assign|if|case|loop|while|for[is]|foreach_a|exit|return|raise|assert|execsql|perform|getdiag)$/;
// What messages call a statement, where the name of the parser's node would mislead.
const COMMANDS: Record<string, string> = {
  AlterEnum: 'ALTER TYPE',
  AlterSeq: 'ALTER SEQUENCE',
  AlterTable: 'an uncommon kind of ALTER TABLE',
  Create: 'an uncommon kind of CREATE TABLE',
  CreateTableAs: 'CREATE … AS',
  CreateStats: 'CREATE STATISTICS',
  Vacuum: 'ANALYZE',
};
const CURSOR_WITH_HOLD = 0x20;

/** Gives the parser, which is ready for use only after `loadAnalysis` has finished. */
export function postgresParser(): typeof LibpgQuery {
  return requireInstalled<typeof LibpgQuery>('libpg-query');
}

/** @param nonVolatile are the names of the server's own functions that change nothing. */
export async function loadAnalysis(nonVolatile: Promise<string[]>): Promise<Analyze> {
  const parser = postgresParser();
  // The grammar is one huge function, and every parse calls it. Node 24 would take 600 MB to optimise it, which is more
  // than a pod usually has.
  const loading = withoutOptimisingWasm(async () => {
    await parser.loadModule();
    parser.parseSync('SELECT 1');
  });
  const [names] = await Promise.all([nonVolatile, loading]);
  const analysis = new Analysis(parser, new Set(names));
  return (sql) => analysis.ofText(sql);
}

/** Reads facts from the tree that PostgreSQL's own parser gives. */
class Analysis {
  constructor(
    private readonly parser: typeof LibpgQuery,
    private readonly nonVolatile: Set<string>,
  ) {}

  ofText(sql: string): Facts {
    let nodes: Node[];
    try {
      nodes = (this.parser.parseSync(sql).stmts ?? []).map(({ stmt }) => stmt!);
    } catch {
      // The statement is still sent, since the server's version may accept what this parser does not.
      return UNKNOWN;
    }
    const parts = nodes.map((node) => ('DoStmt' in node ? this.ofBlock(sql) : factsWith(this.ofNode(node))));
    return parts.length === 1 ? parts[0]! : combine(parts);
  }

  private ofNode(node: Node): Partial<Facts> {
    const [[type, body]] = Object.entries(node) as [[keyof Nodes, Record<string, RangeVar | undefined>]];
    const found = new References(node);
    const { functions, settings } = found;
    const stranger = functions.find((name) => !isListed(name));
    const calls = functions.filter((name) => !isListed(name) && !onlyReads(name) && !this.nonVolatile.has(name));
    const target = body.relation ?? body.table ?? body.view ?? body.sequence ?? targetOfSelect(node);
    const usesTempTable = target?.relpersistence === 't' || target?.schemaname === 'pg_temp';
    const isSchemaChange = type in SCHEMA_CHANGES || (CHANGES_SCHEMA.test(type) && type !== 'CreateTableAsStmt');
    const known = isSchemaChange
      ? ofSchemaChange(node, found, target)
      : { ...found.facts, calls, ...ofOtherNode(node, found, calls) };
    const becauseOfState = known.readsState ? 'it reads the state of the server' : undefined;
    return {
      usesTempTable,
      changesSession: usesTempTable || calls.some(changesSession) || settings.some(({ scope }) => scope === 'session'),
      creates: target && known.kind === 'other' ? [tableOf(target)] : [],
      ...known,
      unlisted: usesTempTable
        ? 'it uses a temp table'
        : (known.unlisted ?? (stranger && `it calls ${stranger}()`) ?? becauseOfState),
    };
  }

  /** A block has the facts of all the SQL in its body, whichever branch would run. */
  private ofBlock(sql: string): Facts {
    const [parts, steps, conditions]: [Facts[], string[], string[]] = [[], [], []];
    try {
      // JSON.stringify is merely the shortest way to visit every node.
      JSON.stringify(
        this.parser.parsePlPgSQLSync(sql),
        (key, node: { query: string; parseMode: number; condname: string }) => {
          if (key === 'PLpgSQL_expr') parts.push(this.ofText(asStatement(node)));
          if (key === 'PLpgSQL_condition') conditions.push(node.condname);
          if (key.startsWith('PLpgSQL_stmt_')) steps.push(key.slice('PLpgSQL_stmt_'.length));
          return node;
        },
      );
    } catch {
      steps.length = 0;
    }
    const isUnread = steps.length === 0;
    const commits = steps.includes('commit') || steps.includes('rollback');
    const isEnum = /^block,block,execsql,return$/.test(steps.join()) && createsEnum(sql, conditions);
    return factsWith({
      ...combine(isUnread || steps.some((step) => !PLAIN_STEP.test(step)) ? [...parts, UNKNOWN] : parts),
      isBlock: true,
      isSelect: false,
      onlyAddsRows: false,
      unlisted: isEnum ? undefined : 'it runs a block',
      outside: commits ? 'it runs a block that commits' : undefined,
      mayCommit: isUnread || commits || steps.includes('call'),
      catchesErrors: conditions.some((name) => !/^(?:duplicate|undefined)_/.test(name)),
      catchesCancel: isUnread || conditions.some((name) => /^(?:query_canceled|operator_intervention|57)/.test(name)),
    });
  }
}

/** The mode says whether PL/pgSQL reads the text as a statement (0), an expression (2) or an assignment. */
function asStatement({ query, parseMode = 0 }: { query: string; parseMode: number }): string {
  return parseMode === 0 ? query : `SELECT ${parseMode === 2 ? query : query.slice(query.indexOf('=') + 1)}`;
}

/** Sequelize makes the type of an ENUM column in a block, so that it is no error if the type is there already. */
function createsEnum(sql: string, conditions: string[]): boolean {
  return conditions.join() === 'duplicate_object' && /\bBEGIN\s+CREATE TYPE\s[^;]+\sAS ENUM\b/i.test(sql);
}

/** For a person: the parser's "CreateExtensionStmt" is CREATE EXTENSION. */
function commandOf(node: Partial<Nodes>): string {
  const type = Object.keys(node)[0]!.replace(/Stmt$/, '');
  if (node.DropStmt) return `DROP ${node.DropStmt.removeType!.replace('OBJECT_', '').replaceAll('_', ' ')}`;
  return COMMANDS[type] ?? type.replace(/\B[A-Z]/g, ' $&').toUpperCase();
}

function targetOfSelect(node: Partial<Nodes>): RangeVar | undefined {
  return (node.CreateTableAsStmt?.into ?? node.SelectStmt?.intoClause)?.rel;
}

/**
 * Gives the facts of a schema change. A definition such as a view's query is not run at this point, so the tables that
 * it refers to count as locked, and not as read.
 */
function ofSchemaChange(node: Node, { parents, reads }: References, target?: RangeVar): Partial<Facts> {
  const [[type, body]] = Object.entries(node) as [[keyof Nodes, never]];
  const { isListed, locks: named, ...known }: SchemaFacts = SCHEMA_CHANGES[type]?.(body) ?? {};
  const locks: TableLock[] = [
    ...(named ?? (target ? [{ table: tableOf(target), mode: 'ACCESS EXCLUSIVE' } as const] : [])),
    ...parents.map((table) => ({ table, mode: 'SHARE ROW EXCLUSIVE' }) as const),
    ...reads.map((table) => ({ table, mode: 'ACCESS SHARE' }) as const),
  ];
  const outside = REFUSES_TRANSACTION.test(type) ? 'it sends what cannot run inside a transaction block' : undefined;
  const unlisted = isListed ? undefined : `it sends ${commandOf(node)}`;
  const keepsOtherValues = isListed || KEEPS_VALUES.test(type);
  const targets = targetsOf(
    node,
    named?.map(({ table }) => table),
    target,
    known.concurrent,
  );
  return { kind: 'schema', locks, outside, unlisted, keepsOtherValues, ...targets, ...known };
}

/** Gives the facts of a statement that is neither a schema change nor a block. */
function ofOtherNode(node: Partial<Nodes>, { reads, writes, functions }: References, calls: string[]): Partial<Facts> {
  const { SelectStmt, InsertStmt, CopyStmt, TransactionStmt, VariableSetStmt, DeclareCursorStmt, DiscardStmt } = node;
  const updates = InsertStmt?.onConflictClause?.action === 'ONCONFLICT_UPDATE';
  // A data-modifying WITH adds its table to `writes`, so the count shows whether the statement has one.
  const keepsOtherValues =
    SelectStmt || node.CreateTableAsStmt
      ? writes.length === 0
      : writes.length === 1 && !updates && Boolean(InsertStmt ?? node.UpdateStmt);
  const changesRows = { kind: 'rows', unlisted: 'it changes rows', keepsOtherValues } as const;
  const other = { kind: 'other', unlisted: `it sends ${commandOf(node)}`, keepsOtherValues } as const;
  const setting = { kind: 'setting', unlisted: 'it makes a setting', reads: [], writes: [], calls: [] } as const;

  if (SelectStmt && !SelectStmt.intoClause) {
    if (functions.length && functions.every((name) => name === 'set_config') && !SelectStmt.fromClause) return setting;
    return { isSelect: writes.length === 0, ...(writes.length || calls.length ? changesRows : { kind: 'read' }) };
  }
  if (InsertStmt) {
    const source = (InsertStmt.selectStmt as Partial<Nodes> | undefined)?.SelectStmt;
    const isSpeltOut = (!source || Boolean(source.valuesLists)) && writes.length === 1 && reads.length === 0;
    return isSpeltOut ? { kind: 'rows', keepsOtherValues, onlyAddsRows: !updates && calls.length === 0 } : changesRows;
  }
  if (node.DeleteStmt) return { ...changesRows, onlyDeletes: writes.length === 1 };
  if (node.UpdateStmt ?? node.MergeStmt) return changesRows;
  if (CopyStmt?.is_from) {
    return { ...changesRows, writes: [tableOf(CopyStmt.relation!)], onlyAddsRows: true, keepsOtherValues: true };
  }
  if (node.VariableShowStmt) return { kind: 'read', readsState: true, unlisted: 'it reads a setting' };

  if (TransactionStmt) {
    const kind = TRANSACTION_KINDS.find(([, pattern]) => pattern.test(TransactionStmt.kind!))?.[0] ?? 'other';
    const action = SAVEPOINT_ACTIONS[TransactionStmt.kind!];
    const cannotWait = TransactionStmt.chain ?? TransactionStmt.kind!.includes('PREPARE');
    return {
      ...other,
      kind,
      outside: cannotWait ? 'it chains or prepares a transaction' : undefined,
      savepoint: action && { action, name: TransactionStmt.savepoint_name! },
      needsTransaction: action === 'set',
    };
  }
  if (VariableSetStmt) {
    const { name = '*', kind, is_local: isLocal = name === 'TRANSACTION' } = VariableSetStmt;
    const scope = isLocal ? 'transaction' : /RESET|DEFAULT/.test(kind!) ? 'reset' : 'session';
    const first = (VariableSetStmt.args?.[0] as Partial<Nodes> | undefined)?.A_Const?.sval?.sval;
    return { ...setting, settings: [{ name: name.toLowerCase(), scope, first }], changesSession: !isLocal };
  }
  if (node.LockStmt) {
    const locks = reads.map((table) => ({ table, mode: 'ACCESS EXCLUSIVE' }) as const);
    return { ...setting, locks, needsTransaction: true };
  }
  if (node.ConstraintsSetStmt) return setting;
  if (node.PrepareStmt ?? node.DeallocateStmt) return { ...setting, changesSession: true };
  if (DeclareCursorStmt) {
    return { ...other, changesSession: true, needsTransaction: !(DeclareCursorStmt.options! & CURSOR_WITH_HOLD) };
  }
  if (DiscardStmt?.target === 'DISCARD_ALL') {
    const outside = 'DISCARD ALL cannot run inside a transaction block';
    return { ...other, outside, changesSession: true, settings: [{ name: '*', scope: 'reset' }] };
  }
  if (node.ListenStmt ?? node.LoadStmt ?? DiscardStmt) return { ...other, changesSession: true };
  if (node.CallStmt) {
    return {
      ...other,
      calls: [stringsOf(node.CallStmt.funccall!.funcname).join('.'), ...calls],
      isOpaque: true,
      mayCommit: true,
      unlisted: 'it calls a procedure',
    };
  }
  return { ...other, isOpaque: Boolean(node.ExecuteStmt ?? CopyStmt) };
}
