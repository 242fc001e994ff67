// What the benchmarks share: running cases in fresh processes, and printing Markdown tables.
import { execFileSync, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

/** The command that runs a file of this folder. */
export const caseCommand = (file, options) => [
  process.execPath,
  '--expose-gc',
  fileURLToPath(new URL(file, import.meta.url)),
  JSON.stringify(options),
];

/** Runs a file of this folder, and parses the line of JSON that it prints. */
export function runCase(file, options) {
  const [program, ...args] = caseCommand(file, options);
  return JSON.parse(execFileSync(program, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] }));
}

/**
 * Has programs run their rounds in turn, so that a machine whose speed drifts slows them alike. Each answers a line of
 * input with the time of a round, and the end of its input with its memory.
 */
export async function takeTurns(commands, warmUps, rounds) {
  const players = commands.map(([program, ...args]) => {
    const { stdin, stdout, stderr } = spawn(program, args.map(String));
    const lines = createInterface(stdout)[Symbol.asyncIterator]();
    const complaints = stderr.toArray();
    const answer = async () => {
      const { value, done } = await lines.next();
      if (done) throw new Error(`${args.join(' ')} stopped: ${(await complaints).join('')}`);
      return JSON.parse(value);
    };
    // A program that has stopped is reported by its missing answer.
    stdin.on('error', () => {});
    return { stdin, answer, times: [] };
  });
  for (let round = -warmUps; round < rounds; round++) {
    for (const { stdin, answer, times } of players) {
      stdin.write('\n');
      const { ns } = await answer();
      if (round >= 0) times.push(ns);
    }
  }
  for (const { stdin } of players) stdin.end();
  return Promise.all(players.map(async ({ times, answer }) => ({ times, ...(await answer()) })));
}

export async function hasDriver() {
  try {
    return (await import('vkledger/vulkan')).listVulkanDevices().length > 0;
  } catch (error) {
    console.log(`\ncreateBuffer is left out: ${error.message}`);
    return false;
  }
}

export const median = (values) => [...values].sort((first, second) => first - second)[values.length >> 1];
export const count = (value) => value.toLocaleString('en-US');
export const times = (ratio) => `${ratio.toFixed(2)}×`;

export function printRow(...cells) {
  console.log(`| ${cells.join(' | ')} |`);
}

export function printHead(title, ...columns) {
  console.log(`\n${title}\n`);
  printRow(...columns);
  console.log(`|${'---|'.repeat(columns.length)}`);
}
