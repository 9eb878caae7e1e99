import { setFlagsFromString } from 'node:v8';

/**
 * V8's flags affect the whole process. So only the command sets `areAllowed`, and the library, which runs in an
 * application's process, does not.
 */
export const v8Flags = {
  areAllowed: false,

  /**
   * V8 would spend half a second and 40 MB on optimising the WebAssembly of PostgreSQL's parser, which is more than the
   * faster parsing saves in a run.
   */
  leaveParserUnoptimised(): void {
    if (this.areAllowed) setFlagsFromString('--liftoff-only');
  },

  /**
   * V8 grows the heap's young generation as a process goes on, to collect garbage less often. That only wastes memory
   * in a process that mostly waits for the server.
   */
  keepHeapSmall(): void {
    if (this.areAllowed) setFlagsFromString('--semi-space-growth-factor=1');
  },
};
