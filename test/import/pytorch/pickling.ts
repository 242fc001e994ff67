/** Plain data as a pickle of protocol 4. Objects become dicts, and what is met twice is written once, as Python does. */
export function pickle(root) {
  const bytes = [0x80, 4];
  const memo = new Map();
  const word = (value) => [0, 8, 16, 24].map((shift) => (value >>> shift) & 255);
  const write = (value) => {
    if (memo.has(value)) return void bytes.push(0x6a, ...word(memo.get(value)));
    if (value === undefined) return void bytes.push(0x4e);
    if (typeof value === 'boolean') return void bytes.push(value ? 0x88 : 0x89);
    if (typeof value === 'number') {
      const buffer = Buffer.alloc(8);
      if (Number.isSafeInteger(value)) buffer.writeBigInt64LE(BigInt(value));
      else buffer.writeDoubleBE(value);
      return void bytes.push(...(Number.isSafeInteger(value) ? [0x8a, 8] : [0x47]), ...buffer);
    }
    memo.set(value, memo.size);
    if (typeof value === 'string')
      return void bytes.push(0x58, ...word(Buffer.byteLength(value)), ...Buffer.from(value), 0x94);
    const isList = Array.isArray(value);
    bytes.push(isList ? 0x5d : 0x7d, 0x94, 0x28);
    for (const item of isList ? value : Object.entries(value).flat()) write(item);
    bytes.push(isList ? 0x65 : 0x75);
  };
  write(root);
  return Uint8Array.from([...bytes, 0x2e]);
}

export const MiB = 2 ** 20;
export const base = 2 ** 40;

export const frames = (line) => [
  { name: 'torch::unwind::unwind()', filename: '??', line: 0 },
  { name: 'at::empty()', filename: '', line: 0 },
  { name: 'cfunction_call', filename: '??', line: 0 },
  { name: 'forward', filename: '/home/ada/model.py', line },
];

export const entry = (action, offset, size, more = {}) => ({ action, addr: base + offset, size, stream: 0, ...more });

/** `tensors` are [offset in the segment, size]. */
export function segment(offset, size, tensors = [], more = {}) {
  const address = base + offset;
  const blocks = tensors.map(([at, bytes]) => {
    return { address: address + at, size: bytes, requested_size: bytes, state: 'active_allocated', frames: frames(1) };
  });
  return { device: 0, address, total_size: size, stream: 0, segment_type: 'large', blocks, ...more };
}
