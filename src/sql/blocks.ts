import type { Dialect } from '../base/dialect';

/**
 * Where the reader is within a statement.
 * - "header": in a CREATE or ALTER, before the word that says what kind of object it is about.
 * - "start": a statement of the body may begin here. Labels and a routine's properties are passed over.
 * - "condition": in a condition, which lasts up to THEN, DO or END REPEAT.
 * - "plain": in an ordinary statement, up to the next semicolon. A column may be named like a keyword here, so words
 * such as `begin` and `end` open and close no block.
 */
type Place = 'header' | 'start' | 'condition' | 'plain' | { before: string };

const TOKEN = /[\w$@.\x80-\uffff]+|[()]/g;
const BODY_FOLLOWS: Record<string, string> = { function: ')', procedure: ')', trigger: 'row', event: 'do' };
const NO_ROUTINE = /^(?:table|view|index|database|schema|sequence)$/;
const VERB =
  /^(?:select|with|insert|update|delete|replace|set|declare|return|call|do|create|alter|drop|rename|truncate|prepare|execute|signal|resignal|fetch|get|show|grant|revoke|start)$/;

/** Follows the blocks of one statement, to tell whether a semicolon ends it or stands inside a routine's body. */
export class Blocks {
  private place: Place;
  private depth = 0;
  private brackets = 0;
  private openCases = 0;
  private previous = '';
  private isFunction = false;

  constructor(
    private readonly dialect: Dialect,
    firstWords: string,
  ) {
    this.place = dialect === 'postgres' ? 'plain' : /^(?:create|alter)/.test(firstWords) ? 'header' : 'start';
  }

  static mayHaveBody(firstWords: string): boolean {
    return /^(?:create|alter|begin not atomic|if|case|loop|while|repeat|for)\b/.test(firstWords);
  }

  /** Takes the next stretch of code, in lower case and without strings or comments. */
  read(code: string): void {
    for (const [token] of code.matchAll(TOKEN)) {
      this.brackets += Number(token === '(') - Number(token === ')');
      if (this.brackets <= 0) this.place = this.dialect === 'postgres' ? this.onPostgres(token) : this.onMysql(token);
      this.previous = token;
    }
  }

  endsAtSemicolon(): boolean {
    if (this.depth > 0) this.place = 'start';
    return this.depth <= 0 && this.brackets <= 0;
  }

  private onPostgres(word: string): Place {
    if (word === 'atomic' && this.previous === 'begin') return this.open('start');
    return word === 'end' && this.place === 'start' ? this.close() : 'plain';
  }

  private onMysql(word: string): Place {
    const { place, previous } = this;
    if (typeof place === 'object') return word === place.before ? 'start' : place;
    switch (place) {
      case 'header':
        this.isFunction = word === 'function';
        if (Object.hasOwn(BODY_FOLLOWS, word)) return { before: BODY_FOLLOWS[word]! };
        return NO_ROUTINE.test(word) ? 'plain' : place;
      case 'plain':
        return this.depth > 0 && word === 'handler' && /^(?:continue|exit|undo)$/.test(previous)
          ? { before: 'for' }
          : place;
      case 'condition':
        if (word === 'repeat' && previous === 'end') return this.close();
        this.openCases = Math.max(this.openCases + Number(word === 'case') - Number(word === 'end'), 0);
        return this.openCases === 0 && (word === 'then' || word === 'do') ? 'start' : place;
      case 'start':
        if (/^(?:begin|loop|repeat)$/.test(word)) return this.open('start');
        if (/^(?:if|case|while|for)$/.test(word)) return this.open('condition');
        if (/^(?:elseif|when|until)$/.test(word)) return 'condition';
        if (word === 'end') return this.close();
        // Outside a block, a function's body can only be a RETURN. Testing for any verb would take the SET of `RETURNS
        // … CHARACTER SET` for a statement.
        return (this.isFunction && this.depth === 0 ? word === 'return' : VERB.test(word)) ? 'plain' : place;
    }
  }

  private open(next: Place): Place {
    this.depth++;
    return next;
  }

  private close(): Place {
    this.depth--;
    return 'plain';
  }
}
