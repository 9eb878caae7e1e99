import type { Dialect } from '../base/dialect';
import { Blocks } from './blocks';
import { nextSpan, type Span } from './spans';

export interface SqlPart {
  text: string;
  line: number;
  /**
   * The text in lower case, with comments gone and strings and quoted names emptied: safe to match words in. Far into
   * a long statement, what only repeats is left out.
   */
  code: string;
}

const WHOLE_CODE_LENGTH = 20_000;
const BLANKS = /\s*/y;
// The mysql client's DELIMITER, and psql's commands.
const CLIENT_COMMAND: Record<Dialect, RegExp> = { mysql: /delimiter[ \t]+(\S+).*/iy, postgres: /\\.*/y };
const STAND_IN: Record<Span['kind'], string> = { comment: ' ', string: "''", name: '"_"' };

/** One statement's code, as it is read. */
class Code {
  text = '';
  blocks?: Blocks;
  private seen?: Set<string>;
  private endsInBlank = false;

  constructor(private readonly dialect: Dialect) {}

  add(sql: string): void {
    const isLong = this.text.length + sql.length > WHOLE_CODE_LENGTH && this.text !== '';
    if (isLong && !this.blocks && !/[a-z;]/i.test(sql)) return;
    let code = sql.toLowerCase().replace(/(?:\s|\/\*m?!\d*|\*\/)+/g, ' ');
    if (this.text === '') code = code.trimStart();
    if (this.text === '' && Blocks.mayHaveBody(code)) this.blocks = new Blocks(this.dialect, code);
    this.blocks?.read(code);
    if (!isLong) return this.append(code);
    const words = code.replace(/\b\d+\b/g, '0');
    if (this.seen?.has(words)) return;
    (this.seen ??= new Set()).add(words);
    this.text += words;
  }

  append(code: string): void {
    if (this.text.length > WHOLE_CODE_LENGTH) return;
    this.text += code.startsWith(' ') && (this.text === '' || this.endsInBlank) ? code.slice(1) : code;
    this.endsInBlank = code ? code.endsWith(' ') : this.endsInBlank;
  }
}

/** Cuts SQL into statements. It knows quotes, comments and routine bodies. A line of psql's is a part of its own. */
export function* splitSql(sql: string, dialect: Dialect, firstLine = 1): Generator<SqlPart> {
  let delimiter = ';';
  let [at, line, lineEnd] = [0, firstLine, sql.indexOf('\n')];
  // Each is looked for again only once it has been passed, which keeps the work linear.
  let span = nextSpan(sql, 0, dialect);
  let stop = sql.indexOf(delimiter);
  const moveTo = (position: number): void => {
    at = position;
    if (span && span.start < at) span = nextSpan(sql, at, dialect);
    if (stop >= 0 && stop < at) stop = sql.indexOf(delimiter, at);
  };
  const matchAt = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    return pattern.exec(sql);
  };

  while (at < sql.length) {
    moveTo(at + matchAt(BLANKS)![0].length);
    if (span?.start === at && span.kind === 'comment') {
      moveTo(span.end);
      continue;
    }
    const start = at;
    for (; lineEnd >= 0 && lineEnd < start; lineEnd = sql.indexOf('\n', lineEnd + 1)) line++;
    const command = matchAt(CLIENT_COMMAND[dialect]);
    if (command) {
      if (command[1]) [delimiter, stop] = [command[1], 0];
      else yield { text: command[0], line, code: command[0] };
      moveTo(at + command[0].length);
      continue;
    }

    const code = new Code(dialect);
    for (;;) {
      const end = stop < 0 ? sql.length : stop;
      code.add(sql.slice(at, Math.min(span?.start ?? end, end)));
      if (span && span.start < end) {
        code.append(STAND_IN[span.kind]);
        moveTo(span.end);
      } else if (stop >= 0 && delimiter === ';' && code.blocks?.endsAtSemicolon() === false) {
        code.append(';');
        moveTo(stop + 1);
      } else {
        if (code.text) yield { text: sql.slice(start, end).trimEnd(), line, code: code.text.trimEnd() };
        moveTo(end + delimiter.length);
        break;
      }
    }
  }
}
