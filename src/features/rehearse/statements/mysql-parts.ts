import { after, clausesOf, isName, phraseOf, type Token, tokenize } from '../../../dialects/mysql/tokenizer';
import { tableAt } from '../../../dialects/mysql/references';
import { isLong } from '../../../sql/statement';
import type { Act, ColumnChange, Part, ReadParts } from './part';

const ALTERS_TABLE = /^alter (?:online |ignore )*table (?:if exists )?/;
const NAMES_COLLATION = / (?:collate|charset|character set|binary|json|national|n(?:var)?char|ascii|unicode) /;

// Each pattern is matched against the statement's phrase (see `phraseOf`), in which a quoted name or a string cannot be
// mistaken for a keyword.
const OF_STATEMENT: [Act, RegExp][] = [
  ['insert', /^(?:insert|replace|load) /],
  ['delete', /^delete /],
  ['delete-all', /^delete from (?:\S+ \. )?\S+ (?:(?:as )?(?!where |limit )\S+ )?(?:where (?:true|1(?: = 1)?) )?$/],
  ['truncate', /^truncate /],
  ['count', /^select count /],
  ['take-no-rows', / (?:limit 0|where (?:false|0|1 = [02]|0 = 1)) $/],
  ['drop', /^(?:drop|create or replace) tables? /],
  ['repack', /^optimize /],
  ['add-check', /^create (?:\w+ ){0,3}index /],
  ['alter-online', /^(?:create|drop) (?:\w+ ){0,3}index |^alter (?:online |ignore )*table /],
  ['choose-algorithm', / (?:algorithm|lock) /],
  ['ask-for-copy', / algorithm (?:= )?copy /],
  ['ask-for-lock', / lock (?:= )?(?:shared|exclusive) /],
  [
    'move-partitions',
    /^alter .* (?:partition by|remove partitioning|(?:reorganize|coalesce|rebuild) partition|add partition partitions) /,
  ],
  ['lock-tables', /^(?:un)?lock tables? /],
  ['ignore-errors', /^alter (?:online )?ignore /],
  ['make-login-or-database', /^create (?:role|user|database) /],
  ['drop-database', /^drop database /],
  ['set-sequence', /^alter sequence .* (?:restart|increment|(?<!no )(?:maxvalue|cycle)) |^select setval \( [^,]*, \d/],
  ['revoke', /^revoke /],
  [
    'set-for-others',
    /^alter (?:user|database) .* (?:(?<!character )set|rename|password|identified|account lock) |^set (?:global|persist) /,
  ],
];
const OF_CLAUSE: [Act, RegExp][] = [
  ['drop', /^drop /],
  ['empty-partitions', /^(?:drop|truncate) partition /],
  ['add-stored', / (?:stored|persistent) /],
  ['add-default', /^add .* default \( /],
  ['add-foreign-key', / foreign key /],
  ['add-check', / (?:fulltext|spatial|foreign key|check) |^add (?:unique )?index /],
  ['change-primary-key', / primary key /],
  ['change-type', /^(?:modify|change) /],
  ['change-values', /^(?:modify|change) .* (?:enum|set) \( /],
  ['drop-versioning', /^drop system versioning /],
];
// Renaming a table, and ENABLE or DISABLE KEYS, take no lasting lock and accept no LOCK clause. So they are not tried
// with LOCK=NONE.
const INSTANT_CLAUSE = /^(?:rename (?:to |as )?(?:\S+ \. )?\S+|(?:en|dis)able keys) $/;

export const mysqlParts: ReadParts = (query) =>
  (query.parts ?? [query]).map(({ text, facts }): Part => {
    if (facts.onlyAddsRows || isLong(text)) return { facts, acts: facts.onlyAddsRows ? ['insert'] : [] };
    const tokens = tokenize(text).filter(({ key }) => key !== ';');
    const altered = after(ALTERS_TABLE, tokens);
    const clauses = altered ? clausesOf(altered.slice(tableAt(altered)[1])) : [];
    const isInstant =
      (clauses.length === 1 && says(INSTANT_CLAUSE, clauses[0]!)) || says(/ algorithm (?:= )?instant /, tokens);
    const acts = [...actsOf(OF_STATEMENT, tokens), ...clauses.flatMap((clause) => actsOf(OF_CLAUSE, clause))];
    return {
      facts,
      acts: [
        ...acts.filter((act) => act !== 'alter-online' || !isInstant),
        ...(relaxesMode(tokens) ? ['relax-mode' as const] : []),
      ],
      subject: subjectOf(tokens),
      mentions: tokens.filter((token) => isName(token) || token.key === "'").map(nameOf),
      ifNotExists: tokens.flatMap((_, at) =>
        says(/^if not exists $/, tokens.slice(at, at + 3)) ? tableAt(tokens, at + 3)[0].name.toLowerCase() : [],
      ),
      renamedColumns: clauses.flatMap(renameBy),
      columnChanges: clauses.flatMap(columnChangeBy),
    };
  });

const says = (pattern: RegExp, tokens: Token[]): boolean => pattern.test(`${phraseOf(tokens)} `);
const nameOf = ({ text }: Token): string => text.toLowerCase();

function actsOf(patterns: [Act, RegExp][], tokens: Token[]): Act[] {
  const phrase = `${phraseOf(tokens)} `;
  return patterns.flatMap(([act, pattern]) => (pattern.test(phrase) ? act : []));
}

function relaxesMode(tokens: Token[]): boolean {
  const [mode] = after(/^set (?:\S+ )*?(?:@@)?sql_mode :?= /, tokens) ?? [];
  return /^['`]$/.test(mode?.key ?? '') && !/strict_|traditional/i.test(mode!.text);
}

/**
 * The name of what the statement is about: after ON in a REVOKE, or else after words such as ALTER SEQUENCE. A SET has
 * none.
 */
function subjectOf(tokens: Token[]): string | undefined {
  const rest = after(
    /^(?:revoke .*? on (?:table |function |procedure )?|select setval \( |(?!set )\w+ \w+ (?:if (?:not )?exists )?)/,
    tokens,
  );
  return rest && tableAt(rest)[0].name;
}

function renameBy(clause: Token[]): [string, string][] {
  const [from, second, third] = after(/^(?:rename column|change(?: column)?) (?:if exists )?/, clause) ?? [];
  const to = clause[0]?.key === 'rename' ? third : second;
  return from && to ? [[nameOf(from), nameOf(to)]] : [];
}

function columnChangeBy(clause: Token[]): ColumnChange[] {
  const [column, ...rest] = after(/^(?:alter|modify|change) (?:column )?(?:if exists )?/, clause) ?? [];
  if (!column) return [];
  const definition = [clause[0]!, ...rest];
  return [
    {
      column: nameOf(column),
      verb: clause[0]!.key as ColumnChange['verb'],
      namesCollation: says(NAMES_COLLATION, definition),
      dropsDefault: says(/ (?:drop default|default null) /, definition),
    },
  ];
}
