// Offers traces for download. A worker cannot, so it hands its own to a page of the same origin that asks.

const channelName = 'vkledger.webgpu';

/** A page asks with a number of its own, so that it does not take the answers to another tab's question. */
interface Message {
  readonly tracking?: true;
  readonly question?: number;
  readonly traces?: Uint8Array[];
}

const buttonStyle =
  'all:revert;position:fixed;right:8px;bottom:8px;z-index:2147483647;padding:6px 10px;font:13px system-ui;cursor:pointer';

/** `show` puts the button on the page. */
export function offerInPage(
  traces: () => Uint8Array[],
  wantsButton: () => boolean,
): Record<'show' | 'download', () => void> {
  const channel = new BroadcastChannel(channelName);
  let question: number | undefined;
  let saved = 0;
  let button: HTMLButtonElement | undefined;

  function save(trace: Uint8Array): void {
    const href = URL.createObjectURL(new Blob([trace as Uint8Array<ArrayBuffer>]));
    const download = ++saved === 1 ? 'webgpu.vkl' : `webgpu-${saved}.vkl`;
    Object.assign(document.createElement('a'), { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }

  function download(): void {
    saved = 0;
    traces().forEach(save);
    question = Math.random();
    channel.postMessage({ question } satisfies Message);
  }

  function show(): void {
    if (button || !wantsButton()) return;
    button = Object.assign(document.createElement('button'), {
      textContent: 'Save GPU memory trace',
      onclick: download,
    });
    button.style.cssText = buttonStyle;
    // Outside the body, which a framework may own.
    document.documentElement.append(button);
  }

  channel.onmessage = ({ data }: MessageEvent<Message>) => {
    if (data.tracking) show();
    else if (data.question === question) data.traces?.forEach(save);
  };
  return { show, download };
}

/** Gives the function that tells pages of a new device. */
export function offerFromWorker(traces: () => Uint8Array[]): () => void {
  let channel: BroadcastChannel | undefined;
  return () => {
    channel ??= new BroadcastChannel(channelName);
    channel.onmessage = ({ data: { question, traces: answer } }: MessageEvent<Message>) => {
      if (question !== undefined && !answer) channel?.postMessage({ question, traces: traces() } satisfies Message);
    };
    channel.postMessage({ tracking: true } satisfies Message);
  };
}
