import { Unpackr } from 'msgpackr/unpack';
import { viewOf } from '../io/byte-source.js';
import { invalidFile, limits } from '../limits.js';

// Without records, msgpackr generates no code.
const unpacker = /* @__PURE__ */ new Unpackr({ useRecords: false, mapsAsObjects: true, int64AsType: 'number' });

/** Reads untrusted MessagePack. Binary values are views of `bytes`. */
export function unpack(bytes: Uint8Array): unknown {
  checkStructure(bytes);
  return unpacker.unpack(bytes);
}

/** What a value's first byte says: the size of its length field, and the bytes and values that each unit stands for. */
interface Layout {
  readonly lengthBytes: number;
  readonly length: number;
  readonly children: number;
}

function layoutOf(token: number): Layout {
  const fixed = (length: number, children = 0): Layout => ({ lengthBytes: 0, length, children });
  const counted = (lengthBytes: number, children = 0): Layout => ({ lengthBytes, length: 0, children });
  if (token < 0x80 || token >= 0xe0 || token === 0xc0 || token === 0xc2 || token === 0xc3) return fixed(0);
  if (token < 0xa0) return fixed(token & 15, token < 0x90 ? 2 : 1);
  if (token < 0xc0) return fixed(token & 31);
  if (token >= 0xc4 && token <= 0xc6) return counted(1 << (token - 0xc4));
  if (token === 0xca || token === 0xcb) return fixed(4 << (token - 0xca));
  if (token >= 0xcc && token <= 0xd3) return fixed(1 << (token & 3));
  if (token >= 0xd9 && token <= 0xdb) return counted(1 << (token - 0xd9));
  if (token >= 0xdc) return counted(2 << (token & 1), token < 0xde ? 1 : 2);
  throw invalidFile('it uses a MessagePack extension');
}

/** msgpackr sets no bound on depth or length, and its extensions can build cycles, so those are ruled out first. */
function checkStructure(bytes: Uint8Array): void {
  const view = viewOf(bytes);
  const unread = [1];
  let items = 0;
  let offset = 0;
  while (unread.length > 0) {
    if (unread[unread.length - 1]-- === 0) {
      unread.pop();
      continue;
    }
    let { lengthBytes, length, children } = layoutOf(view.getUint8(offset++));
    for (; lengthBytes > 0; lengthBytes--) length = length * 256 + view.getUint8(offset++);
    if (children === 0) offset += length;
    else unread.push(length * children);
    items += length * children;
    if (unread.length > limits.nesting + 1) throw invalidFile(`it nests deeper than the limit of ${limits.nesting}`);
    if (items > limits.items) throw invalidFile(`it holds more than the limit of ${limits.items} items`);
  }
  if (offset !== bytes.length) throw invalidFile('its MessagePack value does not fill it');
}
