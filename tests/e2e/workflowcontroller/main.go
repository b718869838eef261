// Command workflowcontroller runs the real controller of Argo Workflows for the end-to-end tests.
//
// Argo's own command always listens on port 6060 of every interface. This one starts no server.
package main

import (
	"context"
	"log"
	"os"

	argo "github.com/argoproj/argo-workflows/v4/pkg/client/clientset/versioned"
	"github.com/argoproj/argo-workflows/v4/util/logging"
	"github.com/argoproj/argo-workflows/v4/workflow/controller"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/tools/clientcmd"
)

const (
	namespace     = "default"
	configMap     = "argo"
	executorImage = "none" // No kubelet runs, so no image is ever pulled.
	workers       = 4
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: workflowcontroller KUBECONFIG")
	}
	config, err := clientcmd.BuildConfigFromFlags("", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	config.QPS, config.Burst = 200, 200
	ctx := logging.WithLogger(context.Background(), logging.NewSlogLogger(logging.Info, logging.Text))
	workflows, err := controller.NewWorkflowController(
		ctx, config, kubernetes.NewForConfigOrDie(config), argo.NewForConfigOrDie(config),
		namespace, namespace, executorImage, "", "text", configMap, false,
	)
	if err != nil {
		log.Fatal(err)
	}
	workflows.Run(ctx, workers, workers, workers, workers, workers)
}
