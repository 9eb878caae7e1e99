import type { Node } from 'libpg-query';
import { postgresParser } from '../../../dialects/postgres/analysis';
import { type Nodes, References, stringsOf } from '../../../dialects/postgres/references';
import type { Analyze } from '../../../sql/facts';
import { splitSql } from '../../../sql/split';
import { isLong } from '../../../sql/statement';
import type { Act, ColumnChange, Part, ReadParts } from './part';

type Some = Partial<Nodes>;
type Details = Omit<Part, 'facts' | 'acts'> & { acts?: (Act | false | undefined)[] };

const FORMAT_MARK = /%(?:\d+\$)?[IsL]/g;
/** The placeholder for a piece of a statement that a block fills in only at run time. */
const UNKNOWN_NAME = '_';

export function postgresParts(analyze: Analyze): ReadParts {
  const ofText = (text: string): Part[] => {
    const node = parse(text);
    if (node?.DoStmt) return statementsIn(text).flatMap(ofText);
    const [type, body] = Object.entries(node ?? {})[0] ?? [];
    const { acts = [], ...details } = DETAILS[type as keyof Nodes]?.(body as never) ?? {};
    return [{ facts: analyze(text), acts: acts.filter((act) => typeof act === 'string'), ...details }];
  };
  return (query) =>
    (query.parts ?? [query]).flatMap(({ text, facts }) =>
      facts.onlyAddsRows || isLong(text)
        ? { facts, acts: facts.onlyAddsRows ? ['insert' as const] : [] }
        : ofText(text),
    );
}

/** The statements in a DO block or a routine's definition, whichever branch would run. */
export function statementsIn(sql: string): string[] {
  const options = (parse(sql)?.CreateFunctionStmt?.options ?? []) as Nodes[];
  const [language, body] = ['language', 'as'].map(
    (name) => stringsIn(options.find(({ DefElem }) => DefElem.defname === name))[0],
  );
  const texts = language === 'sql' ? [body ?? ''] : [];
  try {
    for (const { PLpgSQL_stmt_execsql: plain, PLpgSQL_stmt_dynexecute: dynamic } of nodesIn<
      Record<string, PlStatement>
    >(language === 'sql' ? [] : postgresParser().parsePlPgSQLSync(sql))) {
      if (plain) texts.push(plain.sqlstmt!.PLpgSQL_expr.query);
      if (dynamic) texts.push(builtBy(dynamic.query!.PLpgSQL_expr.query));
    }
  } catch {
    // The body is not PL/pgSQL, so its statements cannot be read.
  }
  return texts.flatMap((text) => Array.from(splitSql(text, 'postgres'), (part) => part.text));
}

type PlStatement = Partial<Record<'sqlstmt' | 'query', { PLpgSQL_expr: { query: string } }>>;

/** The text that an EXECUTE sends, as far as it is spelt out: in a string, a chain of || or a call of format(). */
function builtBy(expression: string): string {
  const textOf = ({ A_Const, A_Expr, FuncCall }: Some = {}): string => {
    if (A_Expr) return textOf(A_Expr.lexpr) + textOf(A_Expr.rexpr);
    if (stringsOf(FuncCall?.funcname).join() === 'format') {
      return textOf(FuncCall!.args![0]).replace(FORMAT_MARK, UNKNOWN_NAME);
    }
    return A_Const?.sval?.sval ?? UNKNOWN_NAME;
  };
  const [target] = (parse(`SELECT ${expression}`)?.SelectStmt?.targetList ?? []) as Nodes[];
  return textOf(target?.ResTarget.val);
}

function parse(sql: string): Some | undefined {
  try {
    return postgresParser().parseSync(sql).stmts?.[0]?.stmt;
  } catch {
    return undefined;
  }
}

/** Every object in a tree, each before its children. */
function nodesIn<T = Some>(tree: unknown): Partial<T>[] {
  return typeof tree === 'object' && tree !== null
    ? [tree, ...Object.values(tree).flatMap((child) => nodesIn<T>(child))]
    : [];
}

const stringsIn = (tree: unknown): string[] => nodesIn(tree).flatMap((node) => node.String?.sval ?? []);
const lowerCase = (...names: (string | false | undefined)[]): string[] =>
  names.flatMap((name) => (name ? name.toLowerCase() : []));
const optionsOf = (options: Node[] = []): Nodes['DefElem'][] => (options as Nodes[]).map(({ DefElem }) => DefElem);

/** Whether a condition is plainly always true or always false, as 1 = 1 is. */
function truthOf({ A_Const, A_Expr }: Some = {}): boolean | undefined {
  if (A_Const?.boolval) return Boolean(A_Const.boolval.boolval);
  const [left, right] = [A_Expr?.lexpr, A_Expr?.rexpr].map((side) => (side as Some | undefined)?.A_Const?.ival);
  return left && right && stringsOf(A_Expr!.name).join() === '=' ? left.ival === right.ival : undefined;
}

function takesNoRows({ SelectStmt: select }: Some = {}): Act | false {
  const limit = (select?.limitCount as Some | undefined)?.A_Const?.ival;
  return (truthOf(select?.whereClause) === false || (limit !== undefined && !limit.ival)) && 'take-no-rows';
}

function deletesAll({ whereClause, usingClause }: Nodes['DeleteStmt']): boolean {
  return !usingClause && (!whereClause || truthOf(whereClause) === true);
}

const DETAILS: { [Type in keyof Nodes]?: (node: Nodes[Type]) => Details } = {
  SelectStmt(select) {
    const call = ((select.targetList?.[0] as Some | undefined)?.ResTarget?.val as Some | undefined)?.FuncCall;
    const name = stringsOf(call?.funcname).at(-1);
    const setsNumber = name === 'setval' && 'A_Const' in (call!.args?.[1] ?? {});
    const sequence = nodesIn(call?.args?.[0]).find(({ A_Const }) => A_Const)?.A_Const?.sval?.sval;
    return {
      acts: [
        takesNoRows({ SelectStmt: select }),
        name === 'count' && 'count',
        nodesIn(select.withClause).some(({ DeleteStmt }) => DeleteStmt && deletesAll(DeleteStmt)) && 'delete-all',
        setsNumber && 'set-sequence',
      ],
      subject: sequence?.replace(/^.*\.|"/g, ''),
    };
  },
  InsertStmt: ({ selectStmt }) => ({ acts: ['insert', takesNoRows(selectStmt)] }),
  DeleteStmt: (node) => ({ acts: ['delete', deletesAll(node) && 'delete-all'] }),
  TruncateStmt: () => ({ acts: ['truncate'] }),

  CreateStmt: ({ relation, partbound, if_not_exists }) => ({
    acts: [partbound && 'attach-partition'],
    ifNotExists: lowerCase(if_not_exists && relation!.relname),
  }),
  CreateTableAsStmt: ({ objtype, into, query, if_not_exists }) => ({
    acts: [into!.skipData ? 'take-no-rows' : objtype === 'OBJECT_MATVIEW' && 'fill-view', takesNoRows(query)],
    ifNotExists: lowerCase(if_not_exists && into!.rel!.relname),
  }),
  IndexStmt: ({ idxname, if_not_exists }) => ({ ifNotExists: lowerCase(if_not_exists && idxname) }),
  CreateSeqStmt: ({ sequence, if_not_exists }) => ({ ifNotExists: lowerCase(if_not_exists && sequence!.relname) }),
  CreateTrigStmt: () => ({ acts: ['create-trigger'] }),
  DropStmt: ({ removeType, concurrent }) => ({
    acts: ['drop', removeType === 'OBJECT_INDEX' && !concurrent && 'drop-index'],
  }),
  RefreshMatViewStmt: () => ({ acts: ['refresh-view'] }),
  VacuumStmt: () => ({ acts: ['repack'] }),
  ClusterStmt: () => ({ acts: ['repack'] }),
  ReindexStmt: () => ({ acts: ['reindex'] }),
  AlterDomainStmt: () => ({ acts: ['alter-domain'] }),
  AlterEnumStmt: ({ oldVal }) => ({ acts: [oldVal !== undefined && 'rename-value'] }),

  AlterTableStmt({ relation, cmds = [] }) {
    const actions = (cmds as Nodes[]).map(({ AlterTableCmd }) => AlterTableCmd);
    const added = actions.filter(({ subtype, missing_ok }) => subtype === 'AT_AddColumn' && missing_ok);
    return {
      acts: actions.flatMap(actsOfAction),
      subject: relation!.relname,
      ifNotExists: lowerCase(...added.map(({ def }) => (def as Nodes).ColumnDef.colname)),
      columnChanges: actions.flatMap(columnChangeOf),
    };
  },
  RenameStmt: ({ renameType, subname, newname }) => ({
    acts: [/^OBJECT_(?:ROLE|DATABASE)$/.test(renameType!) && 'set-for-others'],
    subject: subname,
    renamedColumns: renameType === 'OBJECT_COLUMN' ? [lowerCase(subname, newname) as [string, string]] : [],
  }),

  AlterSeqStmt({ sequence, options }) {
    const limits = ({ defname, arg }: Nodes['DefElem']): boolean =>
      defname === 'cycle'
        ? Boolean((arg as Nodes).Boolean.boolval)
        : defname === 'maxvalue'
          ? !!arg
          : /^(?:restart|increment)$/.test(defname!);
    return { acts: [optionsOf(options).some(limits) && 'set-sequence'], subject: sequence!.relname };
  },
  CreateRoleStmt: ({ role }) => ({ acts: ['make-login-or-database'], subject: role }),
  CreatedbStmt: ({ dbname }) => ({ acts: ['make-login-or-database'], subject: dbname }),
  DropdbStmt: ({ dbname }) => ({ acts: ['drop-database'], subject: dbname }),
  AlterSystemStmt: () => ({ acts: ['set-for-others'] }),
  AlterDatabaseSetStmt: ({ dbname }) => ({ acts: ['set-for-others'], subject: dbname }),
  AlterDatabaseStmt: ({ dbname }) => ({ acts: ['set-for-others'], subject: dbname }),
  AlterRoleSetStmt: ({ role }) => ({ acts: ['set-for-others'], subject: role?.rolename }),
  AlterRoleStmt({ role, options }) {
    // Switching an attribute on, as with CREATEDB, is harmless. Any other change, such as NOLOGIN or a new password,
    // may take something away from the role's users.
    const takesAway = ({ arg }: Nodes['DefElem']): boolean => !(arg as Some | undefined)?.Boolean?.boolval;
    return { acts: [optionsOf(options).some(takesAway) && 'set-for-others'], subject: role!.rolename };
  },
};

function actsOfAction({ subtype, def }: Nodes['AlterTableCmd']): NonNullable<Details['acts']> {
  const { ColumnDef: column, PartitionCmd: partition } = (def ?? {}) as Some;
  const constraints = ((column?.constraints ?? []) as Nodes[]).map(({ Constraint }) => Constraint);
  const has = (type: string): boolean => constraints.some(({ contype }) => contype === `CONSTR_${type}`);
  switch (subtype) {
    case 'AT_AddColumn':
      return [
        'add',
        has('GENERATED') && 'add-stored',
        (has('IDENTITY') || /serial\d?$/.test(stringsOf(column!.typeName!.names).join())) && 'add-counter',
        constraints.some(
          ({ contype, raw_expr }) => contype === 'CONSTR_DEFAULT' && !(raw_expr as Some).A_Const?.isnull,
        ) && 'add-default',
      ];
    case 'AT_AddConstraint':
      return ['add'];
    case 'AT_DropColumn':
      return ['drop'];
    case 'AT_AlterColumnType':
      return ['change-type', column!.collClause && 'change-collation'];
    case 'AT_ValidateConstraint':
      return ['validate'];
    case 'AT_AttachPartition':
      return ['attach-partition'];
    case 'AT_DetachPartition':
      return [!partition!.concurrent && 'detach-partition'];
    case 'AT_SetIdentity':
      return [nodesIn(def).some(({ DefElem }) => DefElem?.defname === 'restart') && 'set-sequence'];
    default:
      return [];
  }
}

function columnChangeOf({ subtype, name, def }: Nodes['AlterTableCmd']): ColumnChange[] {
  if (subtype !== 'AT_AlterColumnType' && subtype !== 'AT_ColumnDefault') return [];
  const { ColumnDef: column, A_Const: constant } = (def ?? {}) as Some;
  const formula = nodesIn(column?.raw_default);
  const cuts = ({ TypeCast: cast, FuncCall: call }: Some): boolean =>
    cast
      ? !!cast.typeName!.typmods && /(?:char|bit)$/.test(stringsOf(cast.typeName!.names).join())
      : /^(?:left|right|substr(?:ing)?)$/.test(stringsOf(call?.funcname).at(-1) ?? '');
  const using = column?.raw_default && {
    columns: new References(column.raw_default).columns,
    multiplies: formula.some(({ A_Expr }) => stringsOf(A_Expr?.name).join() === '*'),
    cuts: formula.some(cuts),
  };
  const dropsDefault = subtype === 'AT_ColumnDefault' && (!def || Boolean(constant?.isnull));
  return [{ column: name!.toLowerCase(), verb: 'alter', namesCollation: !!column?.collClause, dropsDefault, using }];
}
