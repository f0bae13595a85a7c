// Plays audio.wav, and records it. An <audio> element would buffer for seconds, and Web Audio need not.

const HEADER_BYTES = 44;
const LEAD_S = 0.3;  // queued ahead, to outlast a redraw of the charts or a pause of the chain
const MOST_LEAD_S = 0.8;
const DRIFT_S = 0.1;

export class Sound {
  recorded = null;  // the pieces so far, while recording
  #stop = new AbortController();
  #volume;
  #gain;
  #next = 0;  // the sample of the context's clock at which the queue ends

  set volume(share) {
    this.#volume = share ** 2;  // the ear is nearer to logarithmic than to linear
    if (this.#gain) this.#gain.gain.value = this.#volume;
  }

  // Returns when it is stopped, and throws if the server refuses or goes away.
  async play() {
    const { signal } = this.#stop;
    // Made at once, because a browser lets only a click start sound. It is the rate of audio.wav.
    const context = new AudioContext({ sampleRate: 48000, latencyHint: "balanced" });
    this.#gain = new GainNode(context, { gain: this.#volume });
    this.#gain.connect(context.destination);
    try {
      const response = await fetch("audio.wav", { signal, cache: "no-store" });
      if (!response.ok) throw new Error((await response.json()).error);
      const reader = response.body.getReader();
      let held = new Uint8Array();
      for (let part; !(part = await reader.read()).done;) {
        held = joined(held, part.value);
        if (!this.header && held.length >= HEADER_BYTES) [this.header, held] = [held.slice(0, HEADER_BYTES), held.slice(HEADER_BYTES)];
        if (!this.header) continue;
        const samples = new Int16Array(held.buffer, 0, held.length >> 1);
        held = held.slice(samples.byteLength);
        this.recorded?.push(samples);
        if (samples.length) this.#queue(context, samples);
      }
      throw new Error("it has ended");
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      context.close();
    }
  }

  stop() {
    this.#stop.abort();
  }

  // The recording as a WAV file, with its true sizes in the header.
  takeRecording() {
    const bytes = this.recorded.reduce((sum, piece) => sum + piece.byteLength, 0);
    const header = new DataView(this.header.slice().buffer);
    header.setUint32(4, bytes + HEADER_BYTES - 8, true);
    header.setUint32(HEADER_BYTES - 4, bytes, true);
    const file = new Blob([header, ...this.recorded], { type: "audio/wav" });
    this.recorded = null;
    return file;
  }

  #queue(context, samples) {
    const rate = context.sampleRate, now = Math.ceil(context.currentTime * rate);
    if (this.#next <= now) this.#next = now + Math.round(LEAD_S * rate);
    const lead = (this.#next - now) / rate;
    // The radio's clock is not the sound card's. One sample more or less in a piece makes up for that.
    const drift = Math.abs(lead - LEAD_S) > DRIFT_S ? Math.sign(LEAD_S - lead) : 0;
    const length = Math.min(samples.length + drift, Math.floor((MOST_LEAD_S - lead) * rate));
    if (length <= 0) return;
    const buffer = context.createBuffer(1, length, rate);
    const out = buffer.getChannelData(0);
    for (let i = 0; i < length; i++) out[i] = samples[Math.min(i, samples.length - 1)] / 32768;
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(this.#gain);
    source.start(this.#next / rate);
    this.#next += length;
  }
}

function joined(first, second) {
  const both = new Uint8Array(first.length + second.length);
  both.set(first);
  both.set(second, first.length);
  return both;
}
