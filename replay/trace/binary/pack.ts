// msgpackr reads MessagePack, but its writer cannot be bundled without its reader, and the two would take 11 kB of the
// 25 that the WebGPU tracker may add to a page.
import { Encoder } from '@msgpack/msgpack';

const encoder = /* @__PURE__ */ new Encoder({ ignoreUndefined: true });

/** Plain data as MessagePack. Fields that are undefined are left out. */
export function pack(value: unknown): Uint8Array {
  return encoder.encode(value);
}
