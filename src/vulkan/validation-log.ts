// The layer also calls back from threads of its own, while the program's thread waits for those in vkQueueWaitIdle.
// Koffi runs a callback on the thread that registered it, so that has to be one that never waits for Vulkan.
import { createRequire } from 'node:module';
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { AllocatorError } from '../events/errors.js';
import { VkDebugUtilsMessengerCallbackDataEXT } from './ffi/structs.js';

const maxKeptMessages = 1000;
const startTimeoutMilliseconds = 60_000;

// Source text and not a file, so that it survives bundling.
const listenerSource = `
const { koffiPath, at, port, started } = require('node:worker_threads').workerData;
try {
  const koffi = require(koffiPath);
  const receive = (severity, types, data, logId) => {
    const [rule, text] = [at.pMessageIdName, at.pMessage].map((offset) => koffi.decode(data, offset, 'str') ?? '');
    // Only older layers put the rule's name into the text.
    port.postMessage([logId, text.includes(rule) ? text : rule + ': ' + text]);
    return 0;
  };
  const prototype = koffi.proto('uint32_t', ['uint32_t', 'uint32_t', 'void *', 'uintptr_t']);
  port.postMessage(koffi.register(receive, koffi.pointer(prototype)));
  port.on('message', () => {}); // keeps the thread alive
} catch (error) {
  port.postMessage(String(error));
}
Atomics.store(started, 0, 1);
Atomics.notify(started, 0);
`;

type Delivery = [logId: number, message: string];

/** A thread that takes the layer's calls and posts their text back. One serves all devices that a thread opens. */
class Listener {
  /** The address of a `PFN_vkDebugUtilsMessengerCallbackEXT`, whose user data is a log's id. */
  readonly callback: bigint;
  readonly receivers = new Map<number, (message: string) => void>();
  lastId = 0;
  readonly #port: MessagePort;

  constructor() {
    const { port1, port2: port } = new MessageChannel();
    const started = new Int32Array(new SharedArrayBuffer(4));
    const koffiPath = createRequire(import.meta.url).resolve('koffi');
    const workerData = { koffiPath, at: VkDebugUtilsMessengerCallbackDataEXT.at, port, started };
    new Worker(listenerSource, { eval: true, execArgv: [], workerData, transferList: [port] }).unref();
    Atomics.wait(started, 0, 0, startTimeoutMilliseconds);
    const answer: unknown = receiveMessageOnPort(port1)?.message;
    if (typeof answer !== 'bigint') {
      const reason = answer ?? 'it timed out';
      throw new AllocatorError('INITIALIZATION_FAILED', `The thread for validation messages did not start: ${reason}.`);
    }
    this.callback = answer;
    this.#port = port1.on('message', (delivery) => this.#deliver(delivery));
    this.#port.unref();
  }

  /** Delivers all that has been posted, without waiting for the event loop. */
  drain(): void {
    for (let next = receiveMessageOnPort(this.#port); next; next = receiveMessageOnPort(this.#port))
      this.#deliver(next.message);
  }

  #deliver([logId, message]: Delivery): void {
    this.receivers.get(logId)?.(message);
  }
}

let listener: Listener | undefined;

/** What the validation layer has said about one instance. */
export class ValidationLog {
  /** The members of a `VkDebugUtilsMessengerCreateInfoEXT` that lead here. */
  readonly messenger: { readonly pfnUserCallback: bigint; readonly pUserData: number };
  readonly #listener: Listener;
  readonly #messages: string[] = [];

  constructor(onMessage: ((message: string) => void) | undefined) {
    listener ??= new Listener();
    this.#listener = listener;
    this.messenger = { pfnUserCallback: listener.callback, pUserData: ++listener.lastId };
    listener.receivers.set(this.messenger.pUserData, (message) => {
      if (this.#messages.length < maxKeptMessages) this.#messages.push(message);
      try {
        onMessage?.(message);
      } catch (error) {
        // Thrown from here, it would surface half-way through some other call.
        queueMicrotask(() => {
          throw error;
        });
      }
    });
  }

  /** The messages so far. It is the same array each time. */
  read(): string[] {
    this.#listener.drain();
    return this.#messages;
  }

  /** For when the instance is gone. */
  close(): void {
    this.#listener.drain();
    this.#listener.receivers.delete(this.messenger.pUserData);
  }
}
