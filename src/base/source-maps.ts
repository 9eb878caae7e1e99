import { SourceMap, type SourceMapPayload } from 'node:module';

const FRAME = /([^\s(]*[\\/][^\n()]*\.[cm]?ts):(\d+):\d+/g;
// A column beyond the end of any line, for looking up a line's last mapping. A frame's own column is unreliable, since
// the file may have been through a second compiler, which preserves only line numbers.
const LINE_END = 1e6;

/** The source maps of the files that the project's TypeScript has compiled, by path and as JSON. */
const maps = new Map<string, string>();

export function keepSourceMap(path: string, map: string): void {
  maps.set(path, map);
}

/** Turns the lines of compiled code in a stack trace into those of its source. */
export function withSourceLines(stack: string): string {
  return stack.replace(FRAME, (frame, path: string, line: string) => {
    const map = maps.get(path);
    const entry = map && new SourceMap(JSON.parse(map) as SourceMapPayload).findEntry(Number(line) - 1, LINE_END);
    return entry && 'originalLine' in entry ? `${path}:${entry.originalLine + 1}:1` : frame;
  });
}
